"""A small ONNX model, its pod, and steady checked requests for it by the real `tritonclient`."""

import base64
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
import tritonclient.grpc
import tritonclient.http
from onnx import TensorProto, helper, numpy_helper

MODEL, HOSTNAME = "classifier", "localhost"
HTTP_PORT, GRPC_PORT = 8080, 8081
TIMEOUT_SECONDS = 20
_WEIGHTS = np.random.default_rng(0).random((8, 4), np.float32)


def model_config_map():
    x, y = (helper.make_tensor_value_info(n, TensorProto.FLOAT, [1, None]) for n in "xy")
    product = helper.make_node("MatMul", ["x", "w"], ["y"])
    graph = helper.make_graph([product], MODEL, [x], [y], [numpy_helper.from_array(_WEIGHTS, "w")])
    model = helper.make_model(graph, ir_version=10, opset_imports=[helper.make_opsetid("", 21)])
    files = {"model.onnx": base64.b64encode(model.SerializeToString()).decode()}
    return {"metadata": {"name": MODEL}, "binaryData": files}


def pod_template(image):
    """As vendors' do, it lists its gRPC port first, and has no readinessProbe."""
    node = {"name": "NODE_NAME", "valueFrom": {"fieldRef": {"fieldPath": "spec.nodeName"}}}
    server = {
        "name": "server",
        "image": image,
        "env": [{"name": "MODEL_NAME", "value": MODEL}, node],
        "ports": [{"containerPort": GRPC_PORT}, {"containerPort": HTTP_PORT}],
        "volumeMounts": [{"name": "model", "mountPath": "/models"}],
    }
    volume = {"name": "model", "configMap": {"name": MODEL}}
    return {"spec": {"containers": [server], "volumes": [volume]}}


class Answer(NamedTuple):
    sent_at: float
    protocol: str
    node: str | None = None
    failure: str | None = None


class Clients(AbstractContextManager):
    """Sends `per_second` requests, over HTTP and gRPC in turn, and retries none."""

    def __init__(self, port):
        self.per_second, self.answers = 1, []
        self._address, self._own = f"{HOSTNAME}:{port}", threading.local()
        self._done, self._sender = threading.Event(), threading.Thread(target=self._send)

    def __enter__(self):
        self._sender.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._sender.join()

    def client(self, protocol):
        """One for each thread, since the HTTP client cannot be shared."""
        if not hasattr(self._own, protocol):
            limits = dict.fromkeys(["connection_timeout", "network_timeout"], TIMEOUT_SECONDS)
            options = (
                limits if protocol == "http" else {"channel_args": [("grpc.enable_retries", 0)]}
            )
            library = getattr(tritonclient, protocol)
            setattr(self._own, protocol, library.InferenceServerClient(self._address, **options))
        return getattr(self._own, protocol)

    def ask(self, protocol, seed=0):
        sent_at, x = time.time(), np.random.default_rng(seed).random((1, 8), np.float32)
        tensor = getattr(tritonclient, protocol).InferInput("x", x.shape, "FP32")
        tensor.set_data_from_numpy(x)
        try:
            if protocol == "http":
                result = self.client(protocol).infer(MODEL, [tensor])
                node = result.get_response()["id"]
            else:
                result = self.client(protocol).infer(
                    MODEL, [tensor], client_timeout=TIMEOUT_SECONDS
                )
                node = result.get_response().id
            np.testing.assert_allclose(result.as_numpy("y"), x @ _WEIGHTS, rtol=1e-4)
        except Exception as error:
            vars(self._own).pop(protocol, None)
            return Answer(sent_at, protocol, failure=f"{type(error).__name__}: {error}"[:300])
        return Answer(sent_at, protocol, node)

    def _send(self):
        due = time.monotonic()
        with ThreadPoolExecutor(max_workers=400) as pool:
            for seed, protocol in enumerate(itertools.cycle(["http", "grpc"])):
                due = max(due + 1 / self.per_second, time.monotonic())
                if self._done.wait(due - time.monotonic()):
                    return
                asking = pool.submit(self.ask, protocol, seed)
                asking.add_done_callback(lambda done: self.answers.append(done.result()))
