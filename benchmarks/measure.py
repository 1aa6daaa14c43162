"""`edgewatt measure` with its defaults, against servers on loopback whose capacity is known.

    python -m benchmarks.measure [--runs 3]

The truth is the highest Poisson rate that keeps the target in a simulation of the same queue, over
200,000 requests. The servers only sleep, so all of them are measured at once.
"""

import argparse
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.process import EDGEWATT
from tests.cluster.processes import run
from tests.queues import QueueServer, true_capacity

_CHANCE = np.random.default_rng(0)
# A request's seconds, the workers, and the target.
SERVERS = {
    "One worker, 20 ms each": (lambda: 0.02, 1, 0.1),
    "One worker, exponential, mean 20 ms": (partial(_CHANCE.exponential, 0.02), 1, 0.2),
    "Eight workers, 100 ms each": (lambda: 0.1, 8, 0.25),
    "One worker, 50 ms each": (lambda: 0.05, 1, 0.5),
}


def measured(name, body):
    service, workers, target = SERVERS[name]
    with QueueServer(service, workers) as server:
        flags = ("--body", body, f"--p95={target}s", "-o", "json")
        done = run(*EDGEWATT, "measure", server.url, *flags)
    return json.loads(done.stdout)["requestsPerSecond"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=3)
    runs, rows = parser.parse_args().runs, []
    with tempfile.NamedTemporaryFile() as body, ThreadPoolExecutor(len(SERVERS)) as pool:
        rounds = [list(pool.map(partial(measured, body=body.name), SERVERS)) for _ in range(runs)]
    for (name, (service, workers, target)), *rates in zip(SERVERS.items(), *rounds, strict=True):
        truth = true_capacity([service() for _ in range(200_000)], workers, target)
        ratios = ", ".join(f"{rate / truth:.2f}" for rate in sorted(rates))
        rows.append([name, f"{1000 * target:g} ms", f"{truth:.1f}", ratios])
    print_table(["Server", "Target", "True requests/s", "Measured over true"], rows)


if __name__ == "__main__":
    main()
