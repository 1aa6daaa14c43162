"""One slot of 250 stations, 100 nodes and 50 models, each station reaching 10 nodes.

    python -m benchmarks.scale [--seeds 0 1] [--time-limits 5] [--check SCRIPT]

Each figure is that of a whole `edgewatt plan` process, which starts with every node off.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from benchmarks.markdown import print_table
from benchmarks.process import EDGEWATT
from benchmarks.table_iv import Bench

NETWORK = "--stations 250 --nodes 100 --models 50 --reach 10 --gops 20000 25000 --slots 1"
HEADS = ("Seed", "Time limit", "Cost", "Proven gap", "Seconds", "Peak MiB")


class ScaleBench(Bench):
    def manifest(self, number):
        path = self.folder / f"seed{number}.yaml"
        with path.open("w") as out:
            words = [*EDGEWATT, "generate", *NETWORK.split(), f"--seed={number}"]
            subprocess.run(words, stdout=out, check=True)
        return path


def rows(bench):
    for seed in bench.args.seeds:
        for limit in (None, *bench.args.time_limits):
            if limit is None:
                run = bench.one_step(seed)
            else:
                run = bench.run("plan", seed, f"--time-limit={limit}")
            yield (
                seed,
                "none" if limit is None else f"{limit:g} s",
                f"{run.result['totalCost']:,.0f}",
                f"{run.result['gap']:.1%}",
                f"{run.seconds:.1f}",
                f"{run.peak_mib:.0f}",
            )


def main():
    parser = argparse.ArgumentParser(description="Plan one slot of a very large network.")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--time-limits", nargs="*", type=float, default=[5], metavar="SECONDS")
    parser.add_argument("--check", metavar="SCRIPT", help="run on each MANIFEST and PLAN.json")
    with tempfile.TemporaryDirectory() as folder:
        print_table(HEADS, rows(ScaleBench(Path(folder), parser.parse_args())))


if __name__ == "__main__":
    main()
