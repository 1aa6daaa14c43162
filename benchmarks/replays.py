"""The operator beside the two baselines, in the simulation, as Markdown.

    python -m benchmarks.replays FILE... [--values rates] [--week 1]

Five series of the trace drive each fleet: the busiest by median, or with --draw, any five whose
median is above zero. Each is scaled to its model's usual work, and all together so that the 99th
percentile of the first week's slots is 60% of what the fleet may do. The second week is scored.
With --week 1, the last four days of the first are, for tuning.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.markdown import print_table
from edgewatt.api.checks import check_spec
from edgewatt.api.to_problem import to_network
from edgewatt.cli.compare.report.replayed import percent
from edgewatt.cli.shared.plan_output import JOULES_PER_KWH
from edgewatt.demand_files.options import Options
from edgewatt.demand_files.trace import read_trace
from edgewatt.paper.planner import one_step
from edgewatt.planning.problem import Problem
from edgewatt.planning.summary import summarize
from edgewatt.replay.run import Replay, Setting, run
from edgewatt.simulation.trace import Trace
from tests.fleets import SERVERS, fleet, problem_of

WEEK_MINUTES = 7 * 1440
FLEETS = {"Mixed, seed 100": 100, "Mixed, seed 101": 101, "Cards, seed 102": 102, "Equal": 103}
METHODS = ("one-step", "reactive", "static")


def fleet_named(name):
    raw = fleet(FLEETS[name], slots=1, cards=name.startswith("Cards")) | {"idleNodes": "PowerOff"}
    if name == "Equal":
        fields = dict(
            zip(("gops", "gpuMemoryMB", "idleWatts", "peakWatts"), SERVERS["new"], strict=True)
        )
        raw["edgeNodes"] = [node | fields for node in raw["edgeNodes"]]
    return raw


def replay_of(name, minutes, draw, week):
    raw, first = fleet_named(name), minutes[:WEEK_MINUTES]
    problem, medians = problem_of(raw), np.median(first, axis=0)
    pool = np.flatnonzero(medians > 0) if draw else np.argsort(-medians, kind="stable")[:5]
    series = np.random.default_rng(FLEETS[name]).choice(pool, 5, replace=False)
    shapes = minutes[: week * WEEK_MINUTES, series] / first[:, series].mean(axis=0)
    requests, network = shapes[:, None, :] * problem.demand[0], problem.network
    work = requests[:WEEK_MINUTES].sum(axis=1) @ network.work
    room = network.compute_limit * network.size.sum() * network.slot_seconds
    requests *= 0.6 * room / np.quantile(work.reshape(-1, 15).sum(axis=1), 0.99)
    return Replay(check_spec(raw), Trace(0, 60, requests), 96 * (7 if week == 2 else 3))


def least_joules(replay):
    """With each slot's total known, nothing taking time, and no latency target."""
    problem = Problem(to_network(replay.spec).only_carrying(), replay.demand[replay.warm_up :])
    return summarize(problem, list(one_step.plan_slots(problem))).joules


def row(name, ours, reactive, static, least):
    def each(show):
        return " / ".join(map(show, (ours, reactive, static)))

    return [
        name,
        f"{ours.saving_against(reactive):.1%} / {ours.saving_against(static):.1%}",
        f"{1 - least / reactive.joules:.1%}",
        each(lambda found: f"{found.joules / JOULES_PER_KWH:.0f}"),
        each(lambda found: percent(found.overloaded_share)),
        each(lambda found: f"{found.share(found.by_slot.late):.1%}"),
        f"{ours.power_cycles} / {reactive.power_cycles}",
        f"{ours.starts:,} / {reactive.starts:,}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", metavar="FILE", nargs="+")
    parser.add_argument("--values", choices=["counts", "rates"])
    parser.add_argument("--draw", action="store_true")
    parser.add_argument("--week", type=int, choices=[1, 2], default=2)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    minutes = read_trace(args.files, Options(slot_seconds=60, values=args.values)).requests
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn")) as pool:
        replays = {name: replay_of(name, minutes, args.draw, args.week) for name in FLEETS}
        runs = {n: [pool.submit(run, r, Setting(m)) for m in METHODS] for n, r in replays.items()}
        for name, replay in replays.items():
            runs[name].append(pool.submit(least_joules, replay))
        heads = ["Fleet", "Saving against reactive / static", "Ideal saving", "kWh", "Overloaded"]
        rows = (row(name, *(each.result() for each in found)) for name, found in runs.items())
        print_table([*heads, "Over target", "Power cycles", "Starts"], rows)


if __name__ == "__main__":
    main()
