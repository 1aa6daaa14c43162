"""`edgewatt measure` for language models: against servers of known capacity, and llama.cpp.

    python -m benchmarks.measure_streams [--runs 3]

The known servers batch continuously. Their truth is a simulation of the same engine over 20,000
requests. They only sleep, so all are measured at once, with their watts from a real Prometheus.
"""

import argparse
import json
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import requests

from benchmarks.markdown import print_table
from benchmarks.process import EDGEWATT
from tests.cluster.processes import eventually, run
from tests.cluster.prometheus import Exporter, PrometheusServer
from tests.llama import LlamaServer, write_model
from tests.streams import Engine, StreamServer, chat

LENGTHS = np.arange(4, 24)
# The engine, and the targets for the first token and between tokens.
SERVERS = {
    "Tokens slow down as the batch grows": (Engine(0.01, 0.002, 0.005, 256), 1, 0.03),
    "Requests wait for one of 8 places": (Engine(0.015, 0.0002, 0.005, 8), 0.3, 0.03),
}
QUERY = "rate(joules_total[9s])"
SATURATED_SECONDS = 15


class Counter:
    def __init__(self, server):
        self._server = server

    def __iter__(self):
        yield "joules_total", self._server.joules()


def measure(url, folder, bodies, *flags):
    file = Path(folder) / "bodies.jsonl"
    file.write_text("\n".join(map(json.dumps, bodies)))
    return json.loads(run(*EDGEWATT, "measure", url, "--bodies", file, *flags, "-o", "json").stdout)


def measured(name):
    engine, ttft, tpot = SERVERS[name]
    with (
        tempfile.TemporaryDirectory() as folder,
        StreamServer(engine) as server,
        Exporter(Counter(server)) as exporter,
        PrometheusServer(Path(folder), targets=[exporter.address]) as prometheus,
    ):
        eventually(lambda: prometheus.query("count_over_time(joules_total[1m]) > 4"))
        flags = [f"--ttft={1000 * ttft:g}ms", f"--tpot={1000 * tpot:g}ms", "--watts-time=30s"]
        flags += [f"--watts-query={QUERY}", f"--prometheus-url={prometheus.url}"]
        flags += [f"--idle-watts={server.IDLE_WATTS}"]
        return measure(server.url, folder, map(chat, LENGTHS), *flags)


def true_watts(engine, rate, chance):
    """It is busy while any request is with it."""
    if not rate:
        return StreamServer.LOADED_WATTS
    arrivals = chance.exponential(1 / rate, 3000).cumsum()
    ends = arrivals + engine.times(arrivals, chance.choice(LENGTHS, len(arrivals)))[:, 0]
    idle = np.maximum(arrivals[1:] - np.maximum.accumulate(ends)[:-1], 0).sum()
    return StreamServer.LOADED_WATTS + StreamServer.BUSY_WATTS * (1 - idle / ends.max())


def known(runs):
    with ProcessPoolExecutor(runs * len(SERVERS)) as pool:
        rounds = {name: pool.map(measured, [name] * runs) for name in SERVERS}
        rounds = {name: list(found) for name, found in rounds.items()}
    chance, rows = np.random.default_rng(0), []
    for name, (engine, ttft, tpot) in SERVERS.items():
        truth = engine.true_capacity(chance.choice(LENGTHS, 20_000), ttft, tpot)
        ratios = sorted(each["requestsPerSecond"] / truth for each in rounds[name])
        errors = [
            abs(point["watts"] / true_watts(engine, point["requestsPerSecond"], chance) - 1)
            for each in rounds[name]
            for point in each["power"]
        ]
        cells = [f"{1000 * ttft:g} ms, {1000 * tpot:g} ms", f"{truth:.1f}"]
        cells += [", ".join(f"{each:.2f}" for each in ratios)]
        rows.append([name, *cells, f"{np.mean(errors):.1%}, {max(errors):.1%}"])
    heads = ["Server", "`--ttft`, `--tpot`", "True requests/s", "Measured over true"]
    print_table([*heads, "Error in watts: mean, worst"], rows)


def real():
    bodies = [chat(10 * n, "a b c " * n) | {"stream": True} for n in LENGTHS.tolist()]
    with (
        tempfile.TemporaryDirectory() as folder,
        LlamaServer(write_model(Path(folder) / "tiny.gguf")) as server,
    ):
        found = measure(server.url, folder, bodies, "--ttft=500ms", "--tpot=5ms")

        def without_pause(_):
            count, ends = 0, time.monotonic() + SATURATED_SECONDS
            while time.monotonic() < ends:
                requests.post(server.url, json=bodies[count % len(bodies)], timeout=60)
                count += 1
            return count

        with ThreadPoolExecutor(4) as pool:
            most = sum(pool.map(without_pause, range(4))) / SATURATED_SECONDS
    rows = [["By `measure`, for 500 ms and 5 ms", found["requestsPerSecond"]]]
    rows += [["To four clients that never pause, with no target", f"{most:.1f}"]]
    print_table(["llama.cpp", "Requests/s"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=3)
    known(parser.parse_args().runs)
    real()


if __name__ == "__main__":
    main()
