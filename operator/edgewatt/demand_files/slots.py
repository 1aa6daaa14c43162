"""Intervals of any length, and logs, into one table of slots."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from edgewatt.api.base import timestamp
from edgewatt.api.checks import MAX_FORECAST_VALUES
from edgewatt.capacity.arrays import Bools, Floats, Ints
from edgewatt.demand_files.ends import completed, logged_seconds
from edgewatt.demand_files.gaps import lacking, rate_in_gaps, report_gaps
from edgewatt.demand_files.intervals import Intervals, spread
from edgewatt.demand_files.options import Options
from edgewatt.demand_files.samples import Pair, Samples, Span, label
from edgewatt.errors import InputError

_NEVER_SILENT = 100  # requests: where so many are usual, a slot with none at all is suspect


@dataclass(frozen=True, eq=False)
class Trace:
    start: float  # epoch seconds
    pairs: list[Pair]  # sorted; a base station is empty where the files name none
    requests: Floats  # (T, pairs), with gaps and partial slots filled
    observed: Floats  # (T, pairs), at the rate of each slot's own figures; NaN where it has none
    azure: bool = False
    tokens: dict[str, Floats] = field(default_factory=dict)  # (T) of a request, by model


def from_intervals(
    layers: list[Intervals], pairs: list[Pair], rates: bool, options: Options
) -> Trace:
    """The layers add up. The first slot begins with the first figure."""
    layers = [
        Intervals(each.pair[known], each.start[known], each.end[known], each.requests[known])
        for each in layers
        if (known := ~np.isnan(each.requests)).any()
    ]
    if not layers:
        raise InputError("the files hold no figure at all, only gaps")
    first, last = min(each.start.min() for each in layers), max(each.end.max() for each in layers)
    slot = options.slot_seconds
    edges = np.arange(_slot_count(first, last, pairs, slot) + 1, dtype=float) * slot
    requests, covered = np.zeros((2, len(pairs), len(edges) - 1))
    for each in layers:
        bounds = np.searchsorted(each.pair, np.arange(len(pairs) + 1))
        for number in np.flatnonzero(np.diff(bounds)):
            rows = slice(bounds[number], bounds[number + 1])
            start, end = each.start[rows] - first, each.end[rows] - first
            requests[number] += spread(start, end, each.requests[rows], edges)
            covered[number] = np.maximum(covered[number], spread(start, end, end - start, edges))

    wanted = np.diff(np.minimum(edges, last - first))
    if options.gaps == "zero":
        covered[:] = wanted
    if (empty := np.flatnonzero(~covered.any(axis=1))).size:
        name = label(pairs[empty[0]])
        raise InputError(f"{name} has no figure at all; leave it out with --ignore")
    rate = np.array([rate_in_gaps(*each, slot) for each in zip(requests, covered, strict=True)])
    kept = _busiest(pairs, requests + rate * lacking(covered, wanted), options.top)
    pairs, requests, covered, rate = _those(pairs, kept), requests[kept], covered[kept], rate[kept]

    missing = lacking(covered, wanted)
    report_gaps(missing, (rate * missing).sum(axis=1), requests.sum(axis=1), first, pairs, options)
    filled, whole = completed(requests + rate * missing, wanted, options, rates=rates)
    return Trace(float(first), pairs, filled.T, np.where(covered > 1e-6, whole, np.nan).T)


def from_logs(logs: list[tuple[Samples, Ints]], pairs: list[Pair], options: Options) -> Trace:
    """Each with the number of each series' pair. Logs add up, as those of a gateway's pods do."""
    slot, spans = options.slot_seconds, [log.span for log, _ in logs if log.span]
    first, last = min(span.first for span in spans), max(span.last for span in spans)
    start, end = first // slot * slot, (last // slot + 1) * slot
    requests = np.zeros((len(pairs), _slot_count(start, end, pairs, slot)))
    for log, pair_of_series in logs:
        slots = np.rint((log.times - start) / slot).astype(np.int64)
        np.add.at(requests, (pair_of_series[log.series], slots), log.values)

    totals = requests.sum(axis=0)
    if (silent := totals == 0).any() and np.median(totals[~silent]) >= _NEVER_SILENT:
        at = timestamp(start + slot * silent.argmax())
        found = f"{silent.sum()} slots have no request at all, the first at {at}"
        if options.gaps == "refuse":
            raise InputError(found)
        options.note(f"{found}; they count as no demand, unless a part of the log is missing")
    kept, whole = _busiest(pairs, requests, options.top), np.empty(requests.shape)
    for own, their_spans in _sources(logs, len(pairs)):
        covered = logged_seconds(requests[own].sum(axis=0), start, slot, their_spans)
        own &= kept
        requests[own], whole[own] = completed(requests[own], covered, options, rates=False)
    return Trace(start, _those(pairs, kept), requests[kept].T, whole[kept].T)


def _sources(logs: list[tuple[Samples, Ints]], pairs: int) -> Iterator[tuple[Bools, list[Span]]]:
    """Logs that share a pair are of one source, and cover its time together."""
    source = np.arange(pairs)
    for _, own in logs:
        source[np.isin(source, source[own])] = source[own].min()
    for each in np.unique(source):
        yield source == each, [log.span for log, own in logs if log.span and source[own[0]] == each]


def _slot_count(first: float, last: float, pairs: list[Pair], slot: float) -> int:
    slots = max(math.ceil((last - first) / slot - 1e-6), 1)
    if slots * len(pairs) > MAX_FORECAST_VALUES:
        raise InputError(
            f"{len(pairs)} series from {timestamp(first)} to {timestamp(last)} are {slots:,} slots "
            f"each, over the limit of {MAX_FORECAST_VALUES:,} values; is one of those times wrong?"
        )
    return slots


def _busiest(pairs: list[Pair], requests: Floats, count: int | None) -> Bools:
    """The pairs of the models with the highest median, and then total."""
    if count is None:
        return np.ones(len(pairs), bool)
    models, of_pair = np.unique([model for _, model in pairs], return_inverse=True)
    totals = np.zeros((len(models), requests.shape[1]))
    np.add.at(totals, of_pair, requests)
    return np.isin(of_pair, np.lexsort((-totals.sum(axis=1), -np.median(totals, axis=1)))[:count])


def _those(pairs: list[Pair], kept: Bools) -> list[Pair]:
    return [pair for pair, keep in zip(pairs, kept, strict=True) if keep]
