"""Intervals of any length into slots. Totals are kept, and a gap is filled, never read as zero."""

import numpy as np

from edgewatt.planning.problem import Floats

DAY = 86_400
# Across a longer gap a straight line would miss the day's shape.
SHORT_GAP_SECONDS = 2 * 3600

_WHOLE = 1 - 1e-6


def spread(start: Floats, end: Floats, amount: Floats, edges: Floats) -> Floats:
    """What falls between each two edges, of amounts spread evenly over sorted intervals."""
    total = np.cumsum(amount)
    knots = np.column_stack([start, end]).ravel()
    so_far = np.column_stack([np.append(0, total[:-1]), total]).ravel()
    at_edges: Floats = np.interp(edges, knots, so_far)
    return np.diff(at_edges)


def lacking(covered: Floats, wanted: Floats) -> Floats:
    """The seconds that each slot lacks."""
    return np.where(covered < wanted * _WHOLE, wanted - covered, 0.0)


def fill(requests: Floats, covered: Floats, wanted: Floats, slot_seconds: float) -> Floats:
    """One series, with figures for the `wanted` seconds of each slot and not just those `covered`.

    A slot with some figures goes on at their rate. A short gap is bridged by a straight line, and
    a long one gets the mean of the same time on other days.
    """
    known = covered > 1e-6
    slots = np.arange(len(requests))
    rate = np.interp(slots, slots[known], requests[known] / covered[known])
    gap = np.cumsum(known)
    long = ~known & (np.bincount(gap, ~known)[gap] * slot_seconds > SHORT_GAP_SECONDS)
    if long.any():
        hour = (slots * slot_seconds % DAY // slot_seconds).astype(int)
        days = np.bincount(hour, known)[hour]
        usual = np.bincount(hour, rate * known)[hour] / np.maximum(days, 1)
        rate = np.where(long & (days > 0), usual, rate)
    return requests + rate * lacking(covered, wanted)
