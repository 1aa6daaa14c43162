"""What a file's figures mean, by flags, headers and their shape; and whether its times fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgewatt.api.base import timestamp
from edgewatt.capacity.arrays import Floats, Ints
from edgewatt.demand_files.headers import COUNT
from edgewatt.demand_files.options import Options
from edgewatt.demand_files.samples import Samples
from edgewatt.errors import InputError

_STRAY_SECONDS = 12 * 3600  # a time is no stray unless it is this far from the others,
_STRAY_STEPS = 50  # and so many of their usual steps


def settled(samples: Samples, options: Options) -> Samples:
    """With its `kind`, and with rates per second."""
    period = samples.period
    if options.values == "counter":
        if period:
            raise InputError(f"{samples.name}: its figures are rates, but --values says counter")
        return replace(samples, kind="counter")
    if not period:
        _refuse_a_counter(samples, options)
    elif options.values == "counts":
        options.note(f"{samples.name}: it calls its figures rates, but they are read as counts")
    if options.values == "counts" or (options.values is None and period == COUNT):
        return replace(samples, kind="counts")
    if options.values is None and period is None:
        raise InputError(
            f"{samples.name}: nothing says whether the figures are counts per row or rates per "
            "second; say which with --values counts or --values rates"
        )
    return replace(samples, kind="rates", values=samples.values / (period or 1))


def refuse_strays(samples: Samples) -> None:
    """One mistyped date would stretch the forecast, and all the time between would be made up."""
    times = np.unique(samples.times)
    if len(times) < 3:
        return
    steps = np.diff(times)
    far = max(_STRAY_SECONDS, _STRAY_STEPS * np.percentile(steps, 50, method="lower"))
    runs = np.split(times, np.flatnonzero(steps > far) + 1)
    main = max(runs, key=len)
    for run in (runs[0], runs[-1]):
        distance = max(main[0] - run[-1], run[0] - main[-1])
        if len(run) <= max(len(times) / 100, 1) and distance > (main[-1] - main[0]) / 2:
            rows = np.flatnonzero(np.isin(samples.times, run))
            row = rows[samples.lines[rows].argmin()]
            raise InputError(
                f"{samples.where(row)}: {timestamp(samples.times[row])} is "
                f"{distance / 86_400:,.1f} days from the others ({timestamp(main[0])} to "
                f"{timestamp(main[-1])}); correct it, or remove it"
            )


def rows_by_series(samples: Samples) -> Iterator[Ints]:
    """For each series that has figures, its rows with one, in the order of time."""
    known = np.flatnonzero(~np.isnan(samples.values))
    rows = known[np.lexsort((samples.times[known], samples.series[known]))]
    if len(rows):
        yield from np.split(rows, np.flatnonzero(np.diff(samples.series[rows])) + 1)


def _refuse_a_counter(samples: Samples, options: Options) -> None:
    rises, levels, restarts = [], [], False
    for rows in rows_by_series(samples):
        values = samples.values[rows]
        steps = np.diff(values)
        falls = steps < 0
        # A restart takes a counter back to about one step's worth, and is rare.
        if (
            falls.sum() > max(len(steps) / 10, len(steps) > 3)
            or (
                values[1:][falls] > np.minimum(values[:-1][falls] / 2, 3 * steps.max(initial=0))
            ).any()
        ):
            return
        restarts |= bool(falls[:-2].any())  # a last interval may be low because it was cut short
        rises.append(steps[~falls])
        levels.append(values[1:][~falls])
    if not rises or (longest := max(map(len, rises))) < 2:
        return
    rise, level = np.concatenate(rises), np.concatenate(levels)
    advice = "if they are a running total, give --values counter"
    otherwise = (
        "If each is of its own interval alone, confirm that by giving the interval as --step"
    )
    if samples.named_counter and rise.any():
        if _is_far_above(level, rise):
            cause = "the figures only rise, as a counter's do; give --values counter"
            raise InputError(f"{samples.name}: {cause}")
        if not options.step_seconds:
            raise InputError(f"{samples.name}: the figures only rise; {advice}. {otherwise}")
    elif (rise > 0).mean() >= 0.5 and not options.step_seconds:
        # Demand that is measured never rises for long without a fall, but a made-up ramp does.
        measured = longest >= 24 and len(np.unique(np.diff(max(rises, key=len)).round(6))) > 3
        large = longest >= 3 and _is_far_above(level, rise)
        if measured or large or (restarts and longest >= 12):
            raise InputError(f"{samples.name}: the figures only rise; {advice}. {otherwise}")
        if longest >= 12:
            options.note(f"{samples.name}: the figures only rise; {advice}")


def _is_far_above(level: Floats, rise: Floats) -> bool:
    return bool(np.median(level) >= 100 * max(rise.mean(), 50))
