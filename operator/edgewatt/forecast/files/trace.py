"""Read demand files of any layout into one table of requests per slot."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from edgewatt.api.checks import MAX_FORECAST_VALUES
from edgewatt.api.text import MIB, display_name, read_text
from edgewatt.errors import InputError
from edgewatt.forecast.files import azure
from edgewatt.forecast.files.exports import is_export, read_export
from edgewatt.forecast.files.headers import is_azure, key
from edgewatt.forecast.files.intervals import Intervals, to_intervals
from edgewatt.forecast.files.layouts import read_table
from edgewatt.forecast.files.options import Options
from edgewatt.forecast.files.resample import fill, lacking, spread
from edgewatt.forecast.files.samples import Pair, Samples
from edgewatt.forecast.files.table import Table, find_table
from edgewatt.forecast.outlook import timestamp
from edgewatt.planning.problem import Floats

MAX_FILE_BYTES = 512 * MIB
UNNAMED_MODEL = "model-0"


@dataclass(frozen=True, eq=False)
class Trace:
    start: float  # epoch seconds
    pairs: list[Pair]  # sorted; a base station is empty where the files name none
    requests: Floats  # (T, pairs), with gaps filled
    observed: Floats  # (T, pairs), at the rate of each slot's own figures; NaN where it has none
    azure: bool


def read_trace(paths: Sequence[str], options: Options) -> Trace:
    options = replace(options, note=cache(options.note))  # each note once
    files, in_azure_layout = _read_files(paths, options)
    named = _named_pairs(files, options)
    pairs = sorted({pair for each in named for pair in each}, key=natural_order)
    numbers = {pair: number for number, pair in enumerate(pairs)}
    parts = [
        to_intervals(samples, np.array([numbers[pair] for pair in own]), options)
        for samples, own in zip(files, named, strict=True)
    ]
    if any(samples.zoneless for samples in files):
        options.note("times without an offset are read as UTC; --timezone says otherwise")
    rates = all(samples.is_rate for samples in files)
    intervals = _joined(parts, [samples.name for samples in files], pairs, options)
    del files, parts
    trace = _to_slots(intervals, pairs, rates, options)
    return replace(trace, azure=True) if in_azure_layout else _busiest(trace, options.top)


def natural_order(names: Sequence[str]) -> list[list[tuple[str, int]]]:
    """bs-2 before bs-10."""
    return [
        [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,18})", name)]
        + [(name, 0)]
        for name in names
    ]


def _read_files(paths: Sequence[str], options: Options) -> tuple[list[Samples], bool]:
    files, days, piped = [], [], {}
    for path in paths:
        text, name = read_text(path, MAX_FILE_BYTES, options.encoding), display_name(path)
        if is_export(text):
            files.append(read_export(text, name, options))
        elif is_azure((table := find_table(text, name, options)).header):
            days.append(path)
            # Only a file that is too large to keep is read again, which a pipe cannot be.
            if path == "-" or len(text) < 16 * MIB or path.startswith("/dev/"):
                piped[path] = table
        else:
            files.append(read_table(table, options))
    if not days:
        return files, False
    if files:
        raise InputError(f"{files[0].name} is not in the Azure layout, as {days[0]} is")

    def tables() -> Iterator[Table]:
        for path in days:
            yield piped.get(path) or find_table(
                read_text(path, MAX_FILE_BYTES, options.encoding), path, options
            )

    kept = azure.busiest(tables(), options.top or azure.PAPER_FUNCTIONS, options)
    options.note("the Azure layout carries no date, so day 1 is 1970-01-01; --start moves it")
    return [azure.read_day(table, n, kept, options) for n, table in enumerate(tables())], True


def _named_pairs(files: list[Samples], options: Options) -> list[list[Pair]]:
    """Each file's pairs under their final names. `BS-1` and `bs-1` are the same."""
    uses = Counter(name for samples in files for pair in samples.pairs for name in pair)
    if unused := options.rename.keys() - uses.keys():
        raise InputError(f"--rename: the files have no base station or model {min(unused)!r}")
    usual: dict[str, str] = {}
    for name in sorted(sorted(uses, reverse=True), key=lambda name: -uses[name]):
        if (first := usual.setdefault(name.casefold().rstrip("."), name)) != name:
            options.note(f"{name!r} is read as {first!r}")
    alike = Counter(map(key, options.known_names))
    known = {key(name): name for name in options.known_names if alike[key(name)] == 1}

    def final(name: str) -> str:
        if name not in options.rename and name not in options.known_names:
            name = usual[name.casefold().rstrip(".")]
        return options.rename.get(name) or known.get(key(name), name)

    for samples in files:
        for side, role in enumerate(("station", "model")):
            nameless = sum(not pair[side] for pair in samples.pairs)
            if nameless and getattr(options, role) is None:
                if nameless < len(samples.pairs) or role in options.columns:
                    raise InputError(
                        f"{samples.name}: {nameless} series name no {role}; "
                        f"see --{role}-column and --{role}"
                    )
                if role == "model":
                    options.note(f"no model is named, so it is {UNNAMED_MODEL}; see --model")
    station, model = options.station or "", options.model or UNNAMED_MODEL
    return [[(final(i) or station, final(s) or model) for i, s in each.pairs] for each in files]


def _joined(
    parts: list[Intervals], names: list[str], pairs: list[Pair], options: Options
) -> list[Intervals]:
    """Layers to add up. Exports that overlap count once where they agree."""
    if len(parts) == 1 or options.duplicates == "sum":
        return parts
    file = np.repeat(np.arange(len(parts)), [len(part.pair) for part in parts])
    pair, start, end, requests = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("pair", "start", "end", "requests")
    )
    rows = np.lexsort((file, start, pair))
    rows = rows[~np.isnan(requests[rows])]
    earlier, later = rows[:-1], rows[1:]
    overlap = (pair[earlier] == pair[later]) & (start[later] < end[earlier] - 1e-3)
    twin = overlap & (start[earlier] == start[later]) & (end[earlier] == end[later])
    settled = twin & ((requests[earlier] == requests[later]) | (options.duplicates == "first"))
    if (clash := overlap & ~settled).any():
        first, second = earlier[clash][0], later[clash][0]
        advice = "--duplicates sum or --duplicates first" if twin[clash][0] else "only one of them"
        raise InputError(
            f"{names[file[first]]} and {names[file[second]]} have different figures for "
            f"{_label(pairs[pair[first]])} at {timestamp(start[second])}; give {advice}"
        )
    rows = np.concatenate([rows[:1], later[~settled]])
    return [Intervals(pair[rows], start[rows], end[rows], requests[rows])]


def _to_slots(layers: list[Intervals], pairs: list[Pair], rates: bool, options: Options) -> Trace:
    layers = [
        Intervals(each.pair[known], each.start[known], each.end[known], each.requests[known])
        for each in layers
        if (known := ~np.isnan(each.requests)).any()
    ]
    if not layers:
        raise InputError("the files hold no figure at all, only gaps")
    first, last = min(each.start.min() for each in layers), max(each.end.max() for each in layers)
    slot = options.slot_seconds
    slots = max(math.ceil((last - first) / slot - 1e-6), 1)
    if slots * len(pairs) > MAX_FORECAST_VALUES:
        raise InputError(
            f"{len(pairs)} series from {timestamp(first)} to {timestamp(last)} are {slots:,} slots "
            f"each, over the limit of {MAX_FORECAST_VALUES:,} values; is one of those times wrong?"
        )
    edges = np.arange(slots + 1) * slot
    requests, covered = np.zeros((2, len(pairs), slots))
    for each in layers:
        bounds = np.searchsorted(each.pair, np.arange(len(pairs) + 1))
        for number in np.flatnonzero(np.diff(bounds)):
            rows = slice(bounds[number], bounds[number + 1])
            start, end = each.start[rows] - first, each.end[rows] - first
            requests[number] += spread(start, end, each.requests[rows], edges)
            covered[number] = np.maximum(covered[number], spread(start, end, end - start, edges))

    for pair in (pairs[number] for number in np.flatnonzero(~covered.any(axis=1))):
        raise InputError(f"{_label(pair)} has no figure at all; take it out of the file")
    wanted = np.diff(np.minimum(edges, last - first))
    _report_gaps(lacking(covered, wanted), first, pairs, options)
    if wanted[-1] < slot - 1e-3:
        outcome = "their rate is taken to hold" if rates else "it holds only what was counted"
        options.note(f"the figures end {wanted[-1]:g}s into the last slot, so {outcome}")
    observed = np.where(covered > 1e-6, requests * slot / np.maximum(covered, 1e-6), np.nan)
    if options.gaps == "zero":
        covered[:] = wanted
        observed = requests * slot / wanted
    wanted = np.full(slots, slot) if rates else wanted
    filled = [fill(*series, wanted, slot) for series in zip(requests, covered, strict=True)]
    return Trace(float(first), pairs, np.array(filled).T, observed.T, azure=False)


def _report_gaps(missing: Floats, start: float, pairs: list[Pair], options: Options) -> None:
    if options.gaps == "zero" or not missing.any():
        return
    slot, number = np.argwhere(missing.T)[0]
    part = missing.mean() / options.slot_seconds
    found = (
        f"gaps in {np.count_nonzero(missing)} slots of {missing.any(axis=1).sum()} series "
        f"({100 * part:.2g}% of the time), the first for {_label(pairs[number])} in the slot at "
        f"{timestamp(start + slot * options.slot_seconds)}"
    )
    if options.gaps == "refuse":
        raise InputError(f"there are {found}")
    options.note(f"filled {found}; see --gaps")


def _busiest(trace: Trace, count: int | None) -> Trace:
    if count is None:
        return trace
    models, of_pair = np.unique([model for _, model in trace.pairs], return_inverse=True)
    totals = np.zeros((len(models), len(trace.requests)))
    np.add.at(totals, of_pair, trace.requests.T)
    kept = np.isin(of_pair, np.lexsort((-totals.sum(axis=1), -np.median(totals, axis=1)))[:count])
    pairs = [pair for pair, keep in zip(trace.pairs, kept, strict=True) if keep]
    requests, observed = trace.requests[:, kept], trace.observed[:, kept]
    return replace(trace, pairs=pairs, requests=requests, observed=observed)


def _label(pair: Pair) -> str:
    return " and ".join(filter(None, pair))
