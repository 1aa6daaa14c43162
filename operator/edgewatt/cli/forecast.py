"""`edgewatt forecast`: demand files into a plan's forecast."""

import argparse
import json
import re
import sys
from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edgewatt.api.base import NAME_PATTERN
from edgewatt.api.checks import MAX_FORECAST_VALUES, check_plan
from edgewatt.api.documents import format_documents
from edgewatt.api.manifest import Object, metadata_of, object_name, read_manifest
from edgewatt.api.spec import MIN_SLOT_SECONDS, BaseStation, Model, Spec
from edgewatt.cli.inputs import quantile
from edgewatt.cli.numbers import duration, positive, whole
from edgewatt.errors import InputError
from edgewatt.forecast.files.azure import PAPER_STATIONS
from edgewatt.forecast.files.options import Options
from edgewatt.forecast.files.trace import Trace, read_trace
from edgewatt.forecast.outlook import timestamp
from edgewatt.forecast.shaping import predicted, split, to_series
from edgewatt.forecast.stored import to_config_maps

_ROLES = ("time", "station", "model", "value")
_OWN_METADATA = ("name", "namespace", "labels", "annotations")
_TOO_LARGE_INLINE = 150_000  # values; etcd takes 1.5 MiB for the spec and the status together


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", help="CSV or JSON; - is standard input")
    add = parser.add_argument
    add("-o", "--output", choices=["yaml", "json", "configmaps"], default="yaml", help="the form")
    add("--into", metavar="PLAN", help="print this manifest's plan, with the forecast put in")
    add("--name", type=_object_name, help="the start of the ConfigMaps' names (default: forecast)")
    add("--slot", type=duration, help="the slot's length (default: the plan's, or 15m)")
    add("--start", type=_moment, metavar="TIME", help="move the forecast's first slot to this time")
    add("--scale", type=positive, default=1.0, metavar="X", help="multiply the demand by this")
    add("--top", type=whole(1, 1000), metavar="N", help="keep the N models of highest median")
    add("--predict", type=whole(1, 100_000), metavar="N", help="give the N slots after the data")
    add("--quantile", type=quantile, metavar="Q", help="of the prediction (default: 0.5)")

    add = parser.add_argument_group("what a file may leave open").add_argument
    add("--values", choices=["counts", "rates"], help="requests per row, or per second")
    add("--step", type=duration, help="the time that a row covers (default: from the times)")
    add("--gaps", choices=["fill", "refuse", "zero"], default="fill", help="for missing figures")
    add("--duplicates", choices=["sum", "first"], help="for two figures of one series and time")
    add("--date-order", choices=["day-first", "month-first"], help="of dates such as 01/02/2026")
    add("--timezone", type=_zone, metavar="ZONE", help="of times without an offset (default: UTC)")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--encoding", help="of a file that is not Unicode, such as cp1251")

    add = parser.add_argument_group("names").add_argument
    for role in _ROLES:
        add(f"--{role}-column", metavar="NAME", help=f"the column or label that has the {role}")
    add("--legend", metavar="FORM", help="how series are named, such as '{model} at {station}'")
    add("--station", metavar="NAME", help="the base station, where the files name none")
    add("--stations", type=whole(1, 5000), metavar="N", help="or split over N, as the paper does")
    add("--model", metavar="NAME", help="the model, where the files name none")
    add("--rename", type=_renaming, action="append", metavar="OLD=NEW", help="may be repeated")


def run(args: argparse.Namespace) -> int:
    if args.quantile is not None and not args.predict:
        raise InputError("--quantile needs --predict")
    plan = read_manifest(args.into).only_plan() if args.into else None
    options = _options(args, _spec_without_demand(plan) if plan else None)
    trace = _with_stations(read_trace(args.files, options), args.stations)
    slot = options.slot_seconds
    if args.predict:
        trace = predicted(trace, slot, args.predict, args.quantile or 0.5)
    trace = replace(trace, requests=trace.requests * args.scale)
    if np.max(trace.requests) > 1e12:
        raise InputError(f"a slot has {np.max(trace.requests):g} requests; the limit is 1e+12")
    start = trace.start if args.start is None else args.start
    forecast = {"start": timestamp(round(start, 3)), "demand": to_series(trace)}
    _warn_of(trace, inline=args.output != "configmaps")

    if plan:
        check_plan(_with_forecast(plan, forecast), deployable=False)
    documents: list[Any] = []
    if args.output == "configmaps":
        name = args.name or (f"{object_name(plan)[:200]}-forecast" if plan else "forecast")
        documents = to_config_maps(forecast, slot, name)
        if plan and (namespace := metadata_of(plan).get("namespace")):
            for document in documents:
                document["metadata"]["namespace"] = namespace
        forecast = {"configMaps": [object_name(document) for document in documents]}
        _note(f"apply these with --server-side; the plan needs `forecast: {json.dumps(forecast)}`")
    if plan or not documents:
        documents.append(_with_forecast(plan, forecast) if plan else forecast)
    if args.output == "json":
        print(json.dumps(documents[0]))
    else:
        print(format_documents(documents), end="")
    return 0


def _options(args: argparse.Namespace, spec: Spec | None) -> Options:
    named: list[BaseStation | Model] = [*spec.base_stations, *spec.models] if spec else []
    return Options(
        slot_seconds=_slot_seconds(args.slot, spec),
        step_seconds=args.step,
        values=args.values,
        gaps=args.gaps,
        duplicates=args.duplicates,
        top=args.top,
        encoding=args.encoding,
        decimal=args.decimal,
        date_order=args.date_order,
        timezone=args.timezone,
        columns={role: name for role in _ROLES if (name := getattr(args, f"{role}_column"))},
        legend=args.legend,
        station=args.station,
        model=args.model,
        rename=dict(args.rename or []),
        known_names=[item.name for item in named],
        note=_note,
    )


def _note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def _spec_without_demand(plan: Object) -> Spec:
    empty = {"start": timestamp(0), "demand": []}
    return check_plan(_with_forecast(plan, empty), deployable=False)


def _with_forecast(plan: Object, forecast: dict[str, Any]) -> Object:
    spec = plan["spec"] if isinstance(plan.get("spec"), dict) else {}
    before = spec.get("forecast")
    repeat = {"repeat": True} if isinstance(before, dict) and before.get("repeat") is True else {}
    # What `kubectl get` adds would keep the result from being applied.
    kept = {key: value for key, value in plan.items() if key != "status"}
    metadata = {key: value for key, value in metadata_of(plan).items() if key in _OWN_METADATA}
    return kept | {"metadata": metadata, "spec": spec | {"forecast": repeat | forecast}}


def _slot_seconds(asked: float | None, spec: Spec | None) -> float:
    if spec and asked and asked != spec.slot_seconds:
        raise InputError(f"--slot is {asked:g}s, but the plan's slots are {spec.slot_duration}")
    if asked and asked < MIN_SLOT_SECONDS:
        raise InputError(f"--slot must be at least {MIN_SLOT_SECONDS}s")
    return asked or (spec.slot_seconds if spec else Options().slot_seconds)


def _with_stations(trace: Trace, stations: int | None) -> Trace:
    named = [station for station, _ in trace.pairs if station]
    if named and stations:
        raise InputError(f"--stations splits totals, but there are stations, such as {named[0]!r}")
    if named and len(named) < len(trace.pairs):
        raise InputError(
            "only some of the files name a base station; give the rest's with --station"
        )
    if named:
        return trace
    if stations is None:
        stations = PAPER_STATIONS if trace.azure else 1
        outcome = f"demand is split over {stations}" if trace.azure else "it is bs-0"
        _note(f"no base station is named, so {outcome}; see --station and --stations")
    if trace.requests.size * stations > MAX_FORECAST_VALUES:
        raise InputError(f"{stations} stations make over {MAX_FORECAST_VALUES:,} values, the limit")
    return split(trace, stations)


def _warn_of(trace: Trace, *, inline: bool) -> None:
    names = {name for pair in trace.pairs for name in pair}
    if unfit := [name for name in names if not re.fullmatch(NAME_PATTERN, name)]:
        _note(
            f"a plan's names have only A-Z, a-z, 0-9, '.', '_' and '-'; --rename mends "
            f"{', '.join(map(repr, sorted(unfit)[:5]))}"
        )
    if inline and trace.requests.size > _TOO_LARGE_INLINE:
        _note("this is too large to apply inside a plan; use -o configmaps")


def _moment(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 <= moment.year < 9999:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 2026-01-01T00:00:00Z")
    return moment.timestamp()


def _zone(text: str) -> ZoneInfo:
    try:
        return ZoneInfo(text)
    except (LookupError, ValueError, OSError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a zone such as Europe/Oslo") from None


def _renaming(text: str) -> tuple[str, str]:
    old, _, new = text.rpartition("=")
    if not (old and new):
        raise argparse.ArgumentTypeError(f"{text!r} is not OLD=NEW")
    return old, new


def _object_name(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9-]{0,240}", text):
        raise argparse.ArgumentTypeError(f"{text!r} must be lower-case letters, digits and '-'")
    return text
