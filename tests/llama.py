"""llama.cpp's real server, on a tiny model with random weights that is made on the spot."""

import os
import signal
import string
from contextlib import AbstractContextManager

import gguf
import numpy as np
import requests

from tests.cluster.processes import LOOPBACK, Process, free_port
from tests.cluster.programs import llama_server

_WIDTH, _LAYERS, _CONTEXT = 128, 2, 2048
_TEMPLATE = "{% for m in messages %}{{ m.role }}: {{ m.content }}\n{% endfor %}assistant:"


def write_model(file):
    """It writes single letters, and never ends an answer by itself."""
    kinds, chance = gguf.TokenType, np.random.default_rng(0)
    tokens = {"<unk>": kinds.UNKNOWN, "<s>": kinds.CONTROL, "</s>": kinds.CONTROL}
    tokens |= {f"<0x{byte:02X}>": kinds.BYTE for byte in range(256)}
    silent = len(tokens)
    tokens |= {f"\u2581{letter}": kinds.NORMAL for letter in string.ascii_letters}

    writer = gguf.GGUFWriter(file, "llama")
    writer.add_context_length(_CONTEXT)
    writer.add_embedding_length(_WIDTH)
    writer.add_feed_forward_length(_WIDTH)
    writer.add_block_count(_LAYERS)
    writer.add_head_count(2)
    writer.add_layer_norm_rms_eps(1e-5)
    writer.add_tokenizer_model("llama")
    writer.add_token_list(list(tokens))
    writer.add_token_types(list(tokens.values()))
    writer.add_token_scores([0.0] * len(tokens))
    writer.add_chat_template(_TEMPLATE)

    output = 3 * chance.normal(size=(len(tokens), _WIDTH))
    output[:silent] = 0
    tensors = {"token_embd": chance.normal(size=output.shape), "output": output}
    tensors["output_norm"] = np.ones(_WIDTH)
    for layer in range(_LAYERS):
        tensors |= {f"blk.{layer}.{part}_norm": np.ones(_WIDTH) for part in ("attn", "ffn")}
        for part in ("attn_q", "attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down"):
            tensors[f"blk.{layer}.{part}"] = chance.normal(0, 0.1, (_WIDTH, _WIDTH))
    for name, values in tensors.items():
        writer.add_tensor(f"{name}.weight", values.astype(np.float32))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return file


class LlamaServer(AbstractContextManager):
    """Its answers give `name` as their model."""

    def __init__(self, model, name="tiny", address=None, slots=4):
        host, port = address or (LOOPBACK, free_port())
        self.base_url = f"http://{host}:{port}"
        self.url = f"{self.base_url}/v1/chat/completions"
        self._process = Process(
            model.parent / f"{name}.log",
            *(llama_server(), "--model", model, "--alias", name, "--host", host, "--port", port),
            *("--parallel", slots, "--ctx-size", slots * _CONTEXT, "--threads", 1),
            *("--offline", "--metrics", "--no-webui", "--cache-ram", 0),
        )
        try:
            self._process.until(lambda: requests.get(f"{self.base_url}/health", timeout=30).ok)
        except BaseException:
            self.kill()
            raise

    def pause(self):
        os.kill(self._process.pid, signal.SIGSTOP)

    def resume(self):
        if self._process.exit_code is None:
            os.kill(self._process.pid, signal.SIGCONT)

    def kill(self):
        self._process.kill()

    def __exit__(self, *_):
        self.kill()
