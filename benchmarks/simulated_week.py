"""A week of one of the paper's networks in the simulation, with power-off, as Markdown.

python -m benchmarks.simulated_week [--network 1] [--days 7]
"""

import argparse
import time
from datetime import UTC, datetime

import numpy as np

from benchmarks.edge_only import edge_only
from benchmarks.markdown import print_table
from edgewatt.api.checks import check_spec
from edgewatt.api.timing import Timing
from edgewatt.cli.generate.from_problem import to_manifest
from edgewatt.core.solves import Solution, Solve
from edgewatt.core.terms import Why
from edgewatt.paper.generate import table_iv
from edgewatt.simulation.operator import Setup, real_planner
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace

DAY = 86_400
START = datetime(2026, 1, 5, tzinfo=UTC)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", type=int, default=1)
    parser.add_argument("--days", type=int, default=7)
    args = parser.parse_args()

    problem, start = table_iv(args.network), START.timestamp()
    raw = edge_only(to_manifest(problem, "week", START)["spec"]) | {"idleNodes": "PowerOff"}
    raw["forecast"]["repeat"] = True
    spec = check_spec(raw)
    solves = []

    def timed_planner(solve: Solve) -> Solution | Why:
        began = time.perf_counter()
        answer = real_planner(solve)
        solves.append(time.perf_counter() - began)
        return answer

    start_seconds = {model.name: 0.9 * Timing(spec).start(model) for model in spec.models}
    simulation = Simulation(
        machines_for(spec),
        now=start - 1800,
        start_seconds=lambda pod: start_seconds[pod.pair.model],
        setup=Setup(planner=timed_planner),
    )
    tenant = simulation.apply(spec)
    tenant.trace = Trace(start, spec.slot_seconds, np.tile(problem.demand, (args.days, 1, 1)))
    began = time.perf_counter()
    simulation.run_until(start + args.days * DAY)
    beyond = time.perf_counter() - began - sum(solves)

    fates = simulation.ledgers[tenant.key].fates
    metrics = simulation.operator.loops[tenant.key].reporter.metrics
    rows = {
        "Solves": len(solves),
        "The planner's time": f"{sum(solves):.1f} s",
        "Time beyond the planner's": f"{beyond:.1f} s, {beyond / sum(solves):.2f} of it",
        "Replica starts": metrics.model_loads.total(),
        "Power cycles": sum(each.power_cycles for each in simulation.cluster.machines.values()),
        "Late slots": metrics.late_slots,
        "Failed requests": f"{fates.failed.sum():,.0f} of {fates.requests.sum():,.0f}",
    }
    print_table([f"{args.days} simulated days of network {args.network}", ""], rows.items())


if __name__ == "__main__":
    main()
