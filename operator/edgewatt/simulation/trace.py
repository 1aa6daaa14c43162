"""The demand that really comes, and how the operator's Prometheus would measure it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgewatt.api.spec import Spec
from edgewatt.core.terms import Route
from edgewatt.planning.problem import Floats, Network

RATE_SECONDS = 60  # the window of a live rate


@dataclass(frozen=True, eq=False)
class Trace:
    """Requests come evenly within a step. There are none before the first or after the last."""

    start: float
    step_seconds: float
    routes: Sequence[Route]
    requests: Floats  # (steps, routes)

    @staticmethod
    def of(network: Network, demand: Floats, start: float) -> "Trace":
        """From (T, I, S) requests per slot."""
        routes = [(station, model) for station in network.stations for model in network.models]
        return Trace(start, network.slot_seconds, routes, demand.reshape(len(demand), -1))

    @property
    def end(self) -> float:
        return self.start + len(self.requests) * self.step_seconds

    def between(self, first: float, last: float) -> Floats:
        return self._until(last) - self._until(first)

    def next_change(self, now: float) -> float:
        if now >= self.end:
            return math.inf
        steps = max(math.floor((now - self.start) / self.step_seconds + 1e-9) + 1, 0)
        return self.start + steps * self.step_seconds

    def _until(self, moment: float) -> Floats:
        steps = min(max((moment - self.start) / self.step_seconds, 0), len(self.requests))
        row = min(int(steps), len(self.requests) - 1)
        total: Floats = self._sums[row] - (row + 1 - steps) * self.requests[row]
        return total

    @cached_property
    def _sums(self) -> Floats:
        return np.cumsum(self.requests, axis=0)


class TracedDemand:
    """A `forecast.live.MeasuredDemand`."""

    def __init__(self, spec: Spec, trace: Trace) -> None:
        self._trace, self._slot_seconds = trace, spec.slot_seconds
        columns = {route: column for column, route in enumerate(trace.routes)}
        self._columns = np.array(
            [[columns.get((b.name, m.name), -1) for m in spec.models] for b in spec.base_stations]
        )

    def live(self, now: float) -> Floats:
        return self.mean(RATE_SECONDS, now)

    def mean(self, span: float, now: float) -> Floats:
        trace = self._trace
        covered = min(now, trace.end) - max(now - span, trace.start)
        if covered <= 0:
            return np.full(self._columns.shape, np.nan)
        per_slot = trace.between(now - span, now) * self._slot_seconds / covered
        return np.where(self._columns < 0, np.nan, per_slot[self._columns])

    def slots(self, first_end: float, count: int) -> Floats:
        span = self._slot_seconds
        return np.array([self.mean(span, first_end + k * span) for k in range(count)])

    def why_empty(self) -> str:
        return "the trace has no demand at this time"

    def left_out(self) -> str:
        return ""
