"""`edgewatt plan` under `objective: Energy` on mixed fleets, as Markdown.

    python -m benchmarks.fleets small [--seeds 10]     nine nodes, beside the proven least
    python -m benchmarks.fleets large [--seeds 3]      a hundred nodes, and a thousand
    python -m benchmarks.fleets longer [--seeds 1]     a hundred, beside 20 times the work
    python -m benchmarks.fleets day [--seeds 1]        a replay of one day on a hundred
    python -m benchmarks.fleets curves [--seeds 3]     ten servers with power curves
    python -m benchmarks.fleets release FILE...        manifests, beside the last release
    python -m benchmarks.fleets files FILE...          manifests, under Energy and under Weights

Each plan is checked by `tests/audit.py`. Times are the whole command's. Run nothing else meanwhile.
"""

import argparse
import json
import os
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import yaml

from benchmarks.markdown import print_table
from benchmarks.process import RELEASE, source_of, timed
from edgewatt.paper.planner import one_step
from edgewatt.planning.window_search import solve, sweeps
from tests.audit import audit
from tests.fleets import daily_fleet, fleet, llm_fleet, manifest_of, problem_of

FIRST_SEED = 100  # the planner was tuned on lower ones
Spec = dict[str, Any]


class Run(NamedTuple):
    result: Spec
    seconds: float
    peak_mib: float

    def figures(self, raw: Spec) -> tuple[float, float, int]:
        """Mean watts with no boots, requests that are not served, and late models."""
        audits = [audit(raw, slot) for slot in self.result["slots"]]
        watts, unserved, late = map(sum, zip(*audits, strict=True))
        return watts / len(audits), unserved, late


def plan(raw: Spec, *flags: str, source: Path | None = None) -> Run:
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file, tempfile.TemporaryFile() as out:
        json.dump(manifest_of(raw), file)
        file.flush()
        usage = timed("plan", file.name, "-o", "json", *flags, stdout=out, env=environment)
        out.seek(0)
        return Run(json.load(out), usage.seconds, usage.peak_mib)


def small(seeds: range) -> None:
    rows = []
    for cards in (False, True):
        found = []
        for raw in (fleet(seed, cards=cards) for seed in seeds):
            run, reference = plan(raw), plan(raw, "--method", "one-step-exact")
            watts, unserved, late = run.figures(raw)
            solved = reference.result
            least = solved["totalCost"] * (1 - solved["gap"]) / len(solved["slots"])
            found.append((watts / least - 1, run.seconds, reference.seconds, unserved, late))
        above, seconds, exact, unserved, late = zip(*found, strict=True)
        rows.append(
            [
                "With cards" if cards else "Four shares each",
                f"{sum(above) / len(seeds):.2%} / {max(above):.2%}",
                f"{sum(seconds) / len(seeds):.1f} / {max(seconds):.1f}",
                f"{sum(exact) / sum(seconds):.0f}x",
                f"{sum(unserved):.0f}, {sum(late)}",
            ]
        )
    head = ["Fleet", "Above the least, mean / worst", "Seconds, mean / worst", "Faster than exact"]
    print_table([*head, "Unserved, late"], rows)


def large(seeds: range) -> None:
    sizes = [(100, seed, False) for seed in seeds] + [
        (100, seeds[0], True),
        (1000, seeds[0], False),
    ]
    rows = []
    for nodes, seed, cards in sizes:  # the largest last: a child's peak starts from its parent's
        raw = fleet(seed, stations=2 * nodes, nodes=nodes, models=12, slots=1, cards=cards)
        run = plan(raw, "--time-limit=60")  # as the operator has
        rows.append([f"{nodes:,} nodes{', cards' * cards}, seed {seed}", *_row(raw, run)])
    print_table(_HEAD, rows)


def longer(seeds: range) -> None:
    """The longer search has 20 times the work, and windows of any size."""
    rows = []
    for seed in seeds:
        problem = problem_of(fleet(seed, stations=200, nodes=100, models=12, slots=1))
        began = time.process_time()
        [usual] = one_step.plan_slots(problem)
        between = time.process_time()
        with (
            patch.object(solve, "COLD_WORK_PER_NODE", 20 * solve.COLD_WORK_PER_NODE),
            patch.object(sweeps, "WIDE_GROWTH", 100),
        ):
            [best] = one_step.plan_slots(problem)
        rows.append(
            [
                f"Seed {seed}",
                f"{usual.objective:,.0f} / {best.objective:,.0f}",
                f"{usual.objective / best.objective - 1:.1%}",
                f"{usual.gap:.1%} / {best.gap:.1%}",
                f"{between - began:.0f} / {time.process_time() - between:.0f}",
            ]
        )
    print_table(["Fleet", "Watts", "Above the longer", "Proven gap", "CPU seconds"], rows)


def day(seeds: range) -> None:
    """The first of two days is only learnt from."""
    rows = []
    for seed in seeds:
        raw = daily_fleet(seed, days=2, stations=200, nodes=100, models=12)
        with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
            json.dump(manifest_of(raw), file)
            file.flush()
            usage = timed("compare", file.name, "--replay", "--method=one-step", stdout=None)
        rows.append([f"Seed {seed}", f"{usage.seconds:.0f}", f"{usage.peak_mib:.0f}"])
    print_table(["Fleet", "Seconds", "Peak MiB"], rows)


def curves(seeds: range) -> None:
    fleets = {seed: llm_fleet(seed) for seed in seeds}
    print_table(_HEAD, [[f"Seed {seed}", *_row(raw, plan(raw))] for seed, raw in fleets.items()])


def release(paths: list[Path], rounds: int) -> None:
    """By turns. The quickest run of each counts."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        source = source_of(RELEASE, Path(folder))
        for path in paths:
            raw = _read(path)
            runs = [[plan(raw, source=each) for each in (None, source)] for _ in range(rounds)]
            now, then = (min(each, key=lambda run: run.seconds) for each in zip(*runs, strict=True))
            watts = now.figures(raw)[0] / then.figures(raw)[0] - 1
            rows.append([f"`{path.stem}`", f"{watts:+.2%}", f"{now.seconds / then.seconds:.2f}"])
    print_table(["Fleet", f"Watts against {RELEASE}", "Time"], rows)


def _read(path: Path) -> Spec:
    return yaml.load(path.read_text(), yaml.CSafeLoader)["spec"] | {"objective": "Energy"}


def files(paths: list[Path]) -> None:
    rows = []
    for path in paths:
        raw = _read(path)
        rows.append([f"`{path.stem}`, Energy", *_row(raw, plan(raw))])
        run = plan(raw | {"objective": "Weights"})
        rows.append([f"`{path.stem}`, Weights", *_row(raw, run)])
    print_table(_HEAD, rows)


_HEAD = ["Fleet", "Mean W", "kWh", "Proven gap", "Unserved, late", "Starts", "Switches", "s", "MiB"]


def _row(raw: Spec, run: Run) -> list[str]:
    watts, unserved, late = run.figures(raw)
    slots = [{"replicas": {}, "nodesOn": []}, *run.result["slots"]]
    starts = sum(
        max(count - before["replicas"].get(model, {}).get(node, 0), 0)
        for before, after in pairwise(slots)
        for model, counts in after["replicas"].items()
        for node, count in counts.items()
    )
    switches = sum(len({*a["nodesOn"]} ^ {*b["nodesOn"]}) for a, b in pairwise(slots))
    gap = f"{run.result['gap']:.1%}" if "costUnit" in run.result else ""
    kwh = watts * (len(slots) - 1) / 4000
    figures = [f"{watts:,.0f}", f"{kwh:,.4g}", gap, f"{unserved:,.0f}, {late}", starts, switches]
    return [*map(str, figures), f"{run.seconds:.1f}", f"{run.peak_mib:,.0f}"]


# Each with its usual number of seeds.
_SEEDED = {
    "small": (small, 10),
    "large": (large, 3),
    "longer": (longer, 1),
    "day": (day, 1),
    "curves": (curves, 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=(*_SEEDED, "release", "files"))
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--rounds", type=int, default=3, help="of the comparison with the release")
    args = parser.parse_args()
    if args.what == "files":
        files(args.files)
    elif args.what == "release":
        release(args.files, args.rounds)
    else:
        run, count = _SEEDED[args.what]
        run(range(FIRST_SEED, FIRST_SEED + (args.seeds or count)))


if __name__ == "__main__":
    main()
