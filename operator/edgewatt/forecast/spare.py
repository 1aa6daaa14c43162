"""Demand to plan for beyond the prediction, so that few requests meet an overload.

A node takes minutes to boot, so a burst can only be met by what is on already. Each model's past
says how far it rose within such a time, above both its prediction and what could be seen before.
The room between the compute limit and the whole compute takes the first part of that rise.
"""

import math

import numpy as np

from edgewatt.api.spec import Spec
from edgewatt.api.timing import Timing
from edgewatt.api.to_fleet import to_fleet
from edgewatt.api.variants import Variants
from edgewatt.capacity.arrays import Bools, Floats
from edgewatt.forecast.bursts import Bursts
from edgewatt.forecast.outliers import RATIO

STEPS_PER_SLOT = 15
REMEMBERED_SLOTS = 672
VOLATILITY_SLOTS = np.array([[4], [96]])  # lately, and in the long run
_BLEND = np.array([0.8, 0.2])  # of those two


class Spare:
    """Its series are each model's requests, and then the work of them all."""

    def __init__(self, spec: Spec) -> None:
        timing, models = Timing(spec), len(spec.models)
        self._limit = spec.limits.compute
        fleet = to_fleet(spec, Variants(spec))
        # The largest is 1, so that the small figures below are as small beside every series.
        self._work = fleet.work / fleet.work.max()
        self._pooled = np.average(fleet.cards == 0, weights=fleet.size)
        wait = max(map(timing.boot, spec.edge_nodes)) + max(map(timing.start, spec.models))
        steps = min(math.ceil(STEPS_PER_SLOT * wait / timing.slot) + 1, 1000)
        self.bursts = Bursts(models, steps, fading=1 - 1 / REMEMBERED_SLOTS)
        self._seen = np.zeros((steps, models + 1))  # the latest, for as long as help takes to come
        self._variance = np.zeros((2, models + 1))  # of the rises
        self._level = np.zeros(models)  # the prediction that the variance was learnt at
        self._rises: list[Floats] = []  # each slot's, in the deviations that were known before it
        self._requests: list[Floats] = []

    def observe(self, predicted: Floats, peaks: Floats, doubted: Bools | bool = False) -> None:
        """A slot's (S) median, and (N, S) its steps' peaks as a slot's worth. NaN is a gap.

        What is `doubted` of a model counts as a burst that was seen, but calls for no spare.
        """
        peaks = np.where(np.isnan(peaks), predicted, peaks)
        came, fleeting = self._series(peaks), self.bursts.fleeting
        earlier, self._seen = np.split(np.vstack([self._seen, came]), [len(came)])
        # No node is woken for a fleeting burst, so one is no warning of the next.
        earlier = earlier * ~np.append(fleeting, fleeting.any())
        self.bursts.observe(predicted, peaks)
        peaks = np.where(doubted, predicted, peaks)
        self._follow_a_fall(predicted, doubted)
        rise = np.maximum(self._series(peaks) - np.maximum(self._series(predicted), earlier), 0)

        before, memory = self._deviation(), np.minimum(VOLATILITY_SLOTS, len(self._rises) + 1)
        self._variance = self._variance + ((rise**2).mean(axis=0) - self._variance) / memory
        scale = np.maximum(before, self._deviation() / 2) + 1e-9
        self._rises = [*self._rises[1 - REMEMBERED_SLOTS :], rise / scale]
        requests = np.column_stack([peaks, peaks.sum(axis=1)])
        self._requests = [*self._requests[1 - REMEMBERED_SLOTS :], requests]

    def added_to(self, demand: Floats, usual: Floats, aim: float) -> Floats:
        """(K, I, S). A model that is predicted to be idle has its spare where it is `usual`."""
        if not self._rises:
            return demand
        totals = self._series(demand.sum(axis=1))
        need = np.maximum(self._limit * (totals + self._rise(aim)) - totals, 0)
        own, together = need[:, :-1], need[:, -1:]
        # Models seldom burst at once, and in a pool each can use the room of the others.
        summed = own @ self._work[:, None]
        shared = np.divide(together, summed, out=np.ones_like(summed), where=summed > together)
        extra = own * (1 - self._pooled + self._pooled * shared)
        where = demand + 1e-6 * usual
        shares = where / np.maximum(where.sum(axis=1, keepdims=True), 1e-300)
        return np.asarray(demand + shares * extra[:, None, :])

    def _follow_a_fall(self, predicted: Floats, doubted: Bools | bool) -> None:
        """The rises of a level that is gone, and may never have been real, shrink with it."""
        fallen = doubted & (RATIO * predicted < self._level)
        if fallen.any():
            left = np.divide(predicted, self._level, out=np.ones_like(predicted), where=fallen) ** 2
            parts = self._variance[:, :-1] * self._work**2
            together = (parts * left).sum(axis=1) / np.maximum(parts.sum(axis=1), 1e-300)
            self._variance = self._variance * np.column_stack([[left, left], together])
        self._level = np.where(doubted & ~fallen, self._level, predicted)

    def _rise(self, aim: float) -> Floats:
        """The rise that no more than that part of the requests came above."""
        rises, requests = np.vstack(self._rises), np.vstack(self._requests)
        order = np.argsort(-rises, axis=0, kind="stable")
        above = np.take_along_axis(requests, order, axis=0).cumsum(axis=0)
        row = (above >= aim * above[-1]).argmax(axis=0)
        series = np.arange(len(row))
        return np.asarray(rises[order[row, series], series] * self._deviation())

    def _deviation(self) -> Floats:
        return np.asarray(np.sqrt(_BLEND @ self._variance))

    def _series(self, requests: Floats) -> Floats:
        return np.concatenate([requests, requests @ self._work[:, None]], axis=-1)
