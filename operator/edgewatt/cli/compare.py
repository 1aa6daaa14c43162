"""`edgewatt compare`: the planning methods side by side, on a forecast or on a replay of it."""

import argparse
import json
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from edgewatt.api.manifest import object_name, read_manifest
from edgewatt.api.spec import PrometheusForecast, Spec
from edgewatt.cli import unnamed_cloud
from edgewatt.cli.inputs import problem_in, quantile
from edgewatt.cli.numbers import positive, whole
from edgewatt.cli.progress import with_progress
from edgewatt.cli.report.comparison import PERFECT, Comparison
from edgewatt.errors import InputError
from edgewatt.forecast.ensemble import WEEK
from edgewatt.forecast.replay import Replay
from edgewatt.planning import methods
from edgewatt.planning.problem import NoPlanError, Problem, SlotPlan
from edgewatt.planning.summary import Summary, summarize

# The other two take minutes on even the smallest of the paper's networks.
QUICK_METHODS = (methods.DEFAULT_METHOD, "greedy-capacity", "greedy-latency")
DEFAULT_QUANTILE: float = PrometheusForecast.model_fields["quantile"].default
MAX_PREDICTIONS = 100_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a PlacementPlan; - is standard input")
    add(
        "--method",
        action="append",
        choices=[*methods.METHODS, "all"],
        help=f"may be repeated (default: {', '.join(QUICK_METHODS)})",
    )
    add("--time-limit", type=positive, metavar="SECONDS", help="as for `edgewatt plan`")
    add("--report", type=Path, metavar="FILE.html", help="also write a page with charts")
    add("-o", "--output", choices=("table", "json"), default="table", help="default: table")
    add(
        "--replay",
        action="store_true",
        help="take the forecast as what happened, and plan each slot from the slots before it",
    )
    add(
        "--warm-up",
        type=whole(1, 10**7),
        metavar="SLOTS",
        help="that a replay only learns from (default: half of them, at most a week)",
    )
    add(
        "--quantile",
        type=quantile,
        metavar="Q",
        help=f"of the prediction that a replay plans for (default: {DEFAULT_QUANTILE})",
    )


def run(args: argparse.Namespace) -> int:
    if not args.replay and (args.warm_up or args.quantile):
        raise InputError("--warm-up and --quantile need --replay")
    if args.report and not args.report.absolute().parent.is_dir():
        raise InputError(f"--report: there is no folder {args.report.parent}")
    if args.report and args.report.resolve() == Path(args.file).resolve():
        raise InputError(f"--report: {args.report} is the manifest itself")
    manifest = read_manifest(args.file)
    comparison = _compare(object_name(manifest.only_plan()), *problem_in(manifest), args)
    if args.output == "json":
        print(json.dumps(comparison.as_json(), indent=2))
    else:
        _print_table(comparison)
    unnamed_cloud.show(comparison.cloud_warning(), machine_readable=args.output == "json")
    if args.report:
        from edgewatt.cli.report.page import render

        try:
            args.report.write_text(render(comparison), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"--report: {args.report}: {error.strerror}") from None
        print(f"wrote {args.report}", file=sys.stderr)
    return 0


def _compare(name: str, spec: Spec, problem: Problem, args: argparse.Namespace) -> Comparison:
    chosen = _chosen(args.method or QUICK_METHODS, args.replay)
    replay = _replay(problem, args.warm_up, args.quantile) if args.replay else None
    scored = replay.actual if replay else problem
    caveats = [note for method in chosen for note in methods.caveats(method, problem)]

    def knowing(method: str) -> Iterator[SlotPlan]:
        return methods.plan_slots(method, scored, time_limit=args.time_limit)

    runs = {method: knowing(method) for method in chosen}
    if replay:
        runs = {m: replay.outcomes(replay.plans(m, args.time_limit)) for m in chosen}
        runs[PERFECT] = knowing(chosen[0])
    results: dict[str, Summary] = {}
    for label, slots in runs.items():
        try:
            results[label] = summarize(
                scored, list(with_progress(slots, len(scored.demand), label))
            )
        except NoPlanError as error:
            # One slow method that gives up should not cost the user the others' results.
            if not results or label == PERFECT:
                raise InputError(f"no plan by {label}: {error}") from error
            caveats.append(f"{label} is left out, as it found no plan: {error}")
    return Comparison(name, spec, scored, results, caveats, replay)


def _chosen(asked: list[str] | tuple[str, ...], replay: bool) -> list[str]:
    if replay and "multi-period" in asked:
        raise InputError("--replay: multi-period needs every slot's demand in advance")
    if "all" in asked:
        return [method for method in methods.METHODS if not (replay and method == "multi-period")]
    return list(dict.fromkeys(asked))


def _replay(problem: Problem, warm_up: int | None, level: float | None) -> Replay:
    slots = len(problem.demand)
    warm_up = warm_up or max(min(slots // 2, round(WEEK / problem.network.slot_seconds)), 1)
    if warm_up >= slots:
        raise InputError(f"--replay: a warm-up of {warm_up} leaves none of the {slots} slots")
    if problem.demand[warm_up:].size * (problem.policy.look_ahead_slots + 1) > MAX_PREDICTIONS:
        raise InputError(
            f"--replay: the slots and their look-ahead are over {MAX_PREDICTIONS:,} values; "
            "replay fewer with a longer --warm-up"
        )
    return Replay(problem, warm_up, level or DEFAULT_QUANTILE)


def _print_table(comparison: Comparison) -> None:
    rows = [["", *comparison.results], *([k, *cells] for k, cells in comparison.table().items())]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *cells in rows:
        print(label.ljust(first), *map(str.rjust, cells, widths), sep="  ")
    print("", *(textwrap.fill(note, 100) for note in comparison.notes()), sep="\n")
