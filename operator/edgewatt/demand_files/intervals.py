"""From samples to intervals: how long each sample lasts, and what to do with two of one moment."""

from dataclasses import dataclass, replace

import numpy as np

from edgewatt.api.base import timestamp
from edgewatt.demand_files.options import Options
from edgewatt.demand_files.samples import Samples, label
from edgewatt.errors import InputError
from edgewatt.planning.problem import Bools, Floats, Ints

# The next sample is late, and not missing, up to this many steps after the last.
_LATE = 1.5
# So many equal distances in a row are a step of their own, and not a run of gaps.
_RUN = 6


@dataclass(frozen=True, eq=False)
class Intervals:
    """Sorted by pair and then by start."""

    pair: Ints
    start: Floats
    end: Floats
    requests: Floats  # NaN where the file has no figure


def to_intervals(samples: Samples, pair_of_series: Ints, options: Options) -> Intervals:
    """For counts and rates."""
    samples = replace(samples, times=snapped(samples.times))
    pair = pair_of_series[samples.series]
    order = np.lexsort((samples.series, samples.times, pair))
    pair, times, values = pair[order], samples.times[order], samples.values[order]
    new_moment = changes(pair) | changes(times)
    repeated = ~(new_moment | changes(samples.series[order]))
    if repeated.any() and options.duplicates is None:
        at = int(repeated.argmax())
        advice = "if both count, give --duplicates sum; if one is a copy, --duplicates first"
        if repeated.mean() > 0.5 and samples.lines[0]:
            advice = f"if each row is one request, give --values events; otherwise, {advice}"
        raise InputError(explain_repeat(samples, order[at - 1], order[at], advice))
    if options.duplicates == "first":
        values[repeated] = np.nan

    # Series of one pair come and go with their pods, so only a moment without any is a gap.
    firsts = np.flatnonzero(new_moment)
    known = np.logical_or.reduceat(~np.isnan(values), firsts)
    values = np.where(known, np.add.reduceat(np.nan_to_num(values), firsts), np.nan)
    pair, times = pair[firsts], times[firsts]
    lengths = _lengths(pair, times, samples.name, options)
    return Intervals(
        pair, times, times + lengths, values * lengths if samples.kind == "rates" else values
    )


def changes(values: Floats | Ints) -> Bools:
    return np.concatenate([[True], values[1:] != values[:-1]])


def explain_repeat(samples: Samples, first: int, second: int, advice: str) -> str:
    lines = f", lines {samples.lines[first]} and {samples.lines[second]}"
    clocks = "if daylight saving ended then, give --timezone; " * samples.zoneless
    return (
        f"{samples.name}{lines if samples.lines[first] else ''}: two figures for "
        f"{label(samples.pairs[samples.series[first]])} at {timestamp(samples.times[first])}; "
        f"{clocks}{advice}"
    )


def snapped(times: Floats) -> Floats:
    """Stamps that a collector wrote a moment early or late, put back on their grid."""
    times = times.round(3)
    distances = np.diff(distinct := np.unique(times))
    if len(distances) > 1 and np.ptp(distances) > 0:
        typical = np.median(distances[distances > np.percentile(distances, 90) / 10])
        for unit in (60, 1):
            step = unit * round(typical / unit)
            if step and abs(distinct - step * np.rint(distinct / step)).max() <= min(step / 20, 30):
                return np.rint(times / step) * float(step)
    return times


def _lengths(pair: Ints, times: Floats, name: str, options: Options) -> Floats:
    """Each sample lasts until the next of its pair, but never across a gap."""
    ahead = np.append(np.where(np.diff(pair) == 0, np.diff(times).round(3), np.inf), np.inf)
    distances = ahead[np.isfinite(ahead)]
    if not len(distances) and not options.step_seconds:
        options.note(f"{name}: one moment shows no step, so it is read as one slot; see --step")
    step = options.step_seconds or (_step(distances) if len(distances) else options.slot_seconds)
    sure = ahead <= _LATE * step
    if not options.step_seconds:
        run = np.cumsum(changes(ahead) | changes(pair))
        own_step = ~sure & np.isfinite(ahead) & (np.bincount(run)[run] >= _RUN)
        if own_step.any():
            other = ahead[own_step][0]
            options.note(f"{name}: steps of {step:g}s and of {other:g}s; --step says otherwise")
        sure |= own_step
    # A sample before a gap, or at the end, lasts the step that held before it.
    before = np.maximum.accumulate(np.where(sure | changes(pair), np.arange(len(pair)), 0))
    settled = sure[before] & (ahead[before] == ahead[np.maximum(before - 1, 0)])
    return np.where(sure, ahead, np.minimum(np.where(settled, ahead[before], step), ahead))


def _step(distances: Floats) -> float:
    shortest = distances.min()
    if (distances == shortest).mean() >= 0.1 and not (distances % shortest).any():
        return float(shortest)
    return float(np.percentile(distances, 50, method="lower"))
