"""`one-step` against each slot's exact optimum, on random networks of every awkward shape.

    python -m benchmarks.other_networks [--shapes swings+few-shares ...] [--seed 1000] [--slots 3]

Both methods are given the same slot and the same history, which is `one-step`'s. The optimum is
`one-step-exact`'s, to 0.01%, so a figure can be that much below zero.
"""

import argparse
import statistics
import sys
from dataclasses import replace

from benchmarks.markdown import print_table
from edgewatt.paper.generate import SHAPES, random_problem
from edgewatt.paper.planner import one_step
from edgewatt.planning import exact
from edgewatt.planning.problem import History

MIXES = (
    "replicas+tight-memory",
    "unequal-nodes+busy-stations",
    "unequal-nodes+replicas+unreachable",
    "tight-memory+costly-downloads",
    "tight-memory+overload",
    "swings+costly-downloads",
    "swings+few-shares",
)
HEADS = ("Shape", "Above the optimum", "Proven gap", "Times faster than exact")


def both_plans(problem):
    history = History.empty(problem.network)
    for index, plan in enumerate(one_step.plan_slots(problem)):
        best = exact.plan_slot(replace(problem, demand=problem.demand[index:]), history)
        if plan.bound > best.objective * (1 + 1e-6):
            sys.exit(f"slot {index}: the bound {plan.bound} is above a plan of {best.objective}")
        yield plan, best
        history = history.after(plan.placement)


def rows(args, excesses):
    size = {name: getattr(args, name) for name in ("stations", "nodes", "models", "slots")}
    for seed, shape in enumerate(args.shapes, start=args.seed):
        problem = random_problem(*shape.split("+"), seed=seed, **size)
        ours, best = zip(*both_plans(problem), strict=True)
        cost = sum(plan.objective for plan in ours)
        excesses.append(cost / sum(plan.objective for plan in best) - 1)
        yield (
            shape,
            f"{excesses[-1]:z.3%}",
            f"{1 - sum(plan.bound for plan in ours) / cost:.3%}",
            f"{sum(plan.seconds for plan in best) / sum(plan.seconds for plan in ours):,.0f}",
        )


def main():
    parser = argparse.ArgumentParser(description="one-step against each slot's exact optimum.")
    parser.add_argument("--shapes", nargs="+", default=[*SHAPES, *MIXES], metavar="A+B")
    defaults = {"seed": 1000, "stations": 12, "nodes": 7, "models": 8, "slots": 3}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    excesses = []
    print_table(HEADS, rows(parser.parse_args(), excesses))
    print(
        f"Above the optimum by {statistics.mean(excesses):z.3%} in the mean, "
        f"and by {max(excesses):z.3%} on the worst network."
    )


if __name__ == "__main__":
    main()
