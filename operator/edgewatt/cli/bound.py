"""`edgewatt bound`: prove how little any plan for a forecast can cost."""

import argparse
import json
import os
import sys

from pydantic.alias_generators import to_camel

from edgewatt.api.spec import Spec
from edgewatt.cli import unnamed_cloud
from edgewatt.cli.inputs import load_problem
from edgewatt.cli.numbers import fraction, positive, whole
from edgewatt.cli.unnamed_cloud import UnnamedCloud
from edgewatt.errors import InputError
from edgewatt.planning import methods
from edgewatt.planning.bounds.lagrangian import PAPER_GAP, Bound, Ending, prove
from edgewatt.planning.problem import NoPlanError, Policy, Problem
from edgewatt.planning.summary import summarize


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a PlacementPlan; - is standard input")
    parser.add_argument(
        "--method",
        choices=("benders", "lagrangian"),
        default="benders",
        help="solve each slot of the Lagrangian relaxation by Benders decomposition (the "
        "default), or hand it to HiGHS whole",
    )
    parser.add_argument(
        "--time-limit",
        type=positive,
        default=300,
        metavar="SECONDS",
        help="report the best bound so far after this long (default: %(default)s)",
    )
    parser.add_argument(
        "--gap",
        type=fraction,
        default=PAPER_GAP,
        metavar="FRACTION",
        help="stop once the bound is this close to one-step's plan (default: %(default)s)",
    )
    parser.add_argument(
        "--jobs",
        type=whole(1, 256),
        default=min(_cores(), 16),
        metavar="N",
        help="slots to solve at once (default: one for each core, up to 16)",
    )
    parser.add_argument(
        "-o", "--output", choices=("text", "json"), default="text", help="default: %(default)s"
    )


def run(args: argparse.Namespace) -> int:
    spec, problem = load_problem(args.file)
    if problem.policy != Policy():
        _log("the bound holds, but counts nothing for headroom or stability, so it may be loose")
    rounds = prove(
        problem,
        decompose=args.method == "benders",
        time_limit=args.time_limit,
        gap=args.gap,
        jobs=args.jobs,
    )
    bound = cloud = None
    try:
        cloud = _unnamed_cloud(spec, problem, args.time_limit)
        for bound in rounds:
            _log(f"round {bound.rounds}, {bound.seconds:.1f} s: {bound.lower:,.2f}, {_gap(bound)}")
            if bound.ending:
                _show(args, bound, bound.ending, spec, cloud)
    except NoPlanError as error:
        raise InputError(f"no plan: {error}") from error
    except KeyboardInterrupt:
        if bound is not None and bound.ending is None:
            _show(args, bound, Ending.INTERRUPTED, spec, cloud)
        raise
    return 0


def _unnamed_cloud(spec: Spec, problem: Problem, time_limit: float) -> UnnamedCloud | None:
    """A bound has no routes, so go by the plan that it is held against, given the same time."""
    if all(model.cloud_backend for model in spec.models):
        return None
    slot_seconds = time_limit / 2 / len(problem.demand)
    plans = methods.plan_slots(methods.DEFAULT_METHOD, problem, time_limit=slot_seconds)
    return UnnamedCloud.of(spec, summarize(problem, list(plans)))


def _show(
    args: argparse.Namespace, bound: Bound, ending: Ending, spec: Spec, cloud: UnnamedCloud | None
) -> None:
    if args.output == "json":
        result = {
            "lowerBound": bound.lower,
            "planCost": bound.plan_cost,
            "gap": bound.gap,
            "method": args.method,
            "rounds": bound.rounds,
            "seconds": bound.seconds,
            "stopped": to_camel(ending.name.lower()),
            **unnamed_cloud.json_fields(cloud),
        }
        print(json.dumps(result))
    else:
        print(f"Lower bound  {bound.lower:,.2f}")
        if bound.plan_cost is not None:
            print(f"one-step     {bound.plan_cost:,.2f}, {_gap(bound)}")
        print(f"Stopped      in round {bound.rounds}, after {bound.seconds:.1f} s: {ending.value}")
    if cloud:
        warning = unnamed_cloud.warning(spec, {methods.DEFAULT_METHOD: cloud})
        warning += " The lower bound counts on that cloud too, so the edge alone may cost far more."
        unnamed_cloud.show(warning, machine_readable=args.output == "json")


def _gap(bound: Bound) -> str:
    return "no plan yet" if bound.gap is None else f"gap {bound.gap:.3%}"


def _log(message: str) -> None:
    print(f"edgewatt: {message}", file=sys.stderr)


def _cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
