"""Replay a trace: plan each slot on what was known before it, and score it on what then came."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgewatt.forecast.predictor import Predictor
from edgewatt.planning import methods
from edgewatt.planning.problem import Floats, History, Network, Placement, Problem, SlotPlan


@dataclass(frozen=True, eq=False)
class Replay:
    trace: Problem
    warm_up: int  # slots that are only learnt from
    quantile: float
    blind: int = 0  # the slots just before each one that its plan does not see

    @cached_property
    def actual(self) -> Problem:
        """The slots that are replayed."""
        return replace(self.trace, demand=self.trace.demand[self.warm_up :])

    @cached_property
    def planned_for(self) -> Floats:
        """(T, I, S) the prediction of each slot that is replayed."""
        return np.array([outlook[0] for outlook in self.outlooks(1)])

    def outlooks(self, count: int) -> Iterator[Floats]:
        """For each slot, the prediction of it and of those after it, as (count, I, S)."""
        demand = self.trace.demand
        predictor = Predictor(demand[0].shape, self.trace.network.slot_seconds, len(demand))
        for slot, known in enumerate(demand[: len(demand) - 1 - self.blind], start=1 + self.blind):
            predictor.observe(known)
            if slot >= self.warm_up:
                yield predictor.predict(range(self.blind, self.blind + count), self.quantile)

    def plan_slots(self, method: str, time_limit: float | None = None) -> Iterator[SlotPlan]:
        """Each slot's plan, with the shares that came of it."""
        plans = self._predicted_plans(method, time_limit)
        for demand, plan in zip(self.actual.demand, plans, strict=True):
            placement = realised(self.trace.network, plan.placement, demand)
            yield replace(plan, placement=placement, bound=None)

    def _predicted_plans(self, method: str, time_limit: float | None) -> Iterator[SlotPlan]:
        look_ahead = self.trace.policy.look_ahead_slots
        if method.startswith("greedy") or not look_ahead:
            predicted = replace(self.trace, demand=self.planned_for)
            yield from methods.plan_slots(method, predicted, time_limit=time_limit)
            return
        # Later rows of `planned_for` know what this slot does not, so a look-ahead gets its own.
        if method == methods.DEFAULT_METHOD:
            from edgewatt.planning.one_step import plan_slot
        else:
            from edgewatt.planning.exact import plan_slot  # type: ignore[assignment]

            time_limit = time_limit or methods.EXACT_SLOT_SECONDS
        history = History.empty(self.trace.network)
        for outlook in self.outlooks(look_ahead + 1):
            plan = plan_slot(replace(self.trace, demand=outlook), history, time_limit=time_limit)
            history = history.after(plan.placement)
            yield plan


def realised(network: Network, placement: Placement, demand: Floats) -> Placement:
    """The shares that `demand` meets under a placement that was made for another.

    The planned weights stay. Demand that was not foreseen at all goes to the nearest replica, as
    the operator's routes send it. What a node gets beyond its limits goes to the cloud, at the
    cloud's cost and latency: else a forecast that is too low would beat perfect knowledge.
    """
    share = placement.share.copy()
    distance = np.where(placement.loaded, network.edge_ms[:, None], np.inf)
    unplanned = share.sum(axis=2) + placement.cloud_share < 0.5
    stations, models = np.nonzero(unplanned & np.isfinite(distance).any(axis=2))
    share[stations, models, distance.argmin(axis=2)[stations, models]] = 1
    share *= (demand > 0)[..., None]

    per_second = np.einsum("isj,is->sj", share, demand) / network.slot_seconds
    free_mb = (
        network.total_memory_limit * network.node_memory_mb
        - network.model_memory_mb @ placement.loaded
    )
    for need, room in (
        (network.gop_per_request, network.compute_limit * network.gops),
        (network.input_mb, np.maximum(free_mb, 0)),
    ):
        # The heaviest requests go first, since the fewest of them have to.
        order = np.argsort(-need, kind="stable")
        load = (need[:, None] * per_second)[order]
        excess = load.sum(axis=0) - room * (1 + 1e-9) - (load.cumsum(axis=0) - load)
        kept = np.empty_like(load)
        kept[order] = 1 - np.clip(excess, 0, load) / np.maximum(load, 1e-300)
        share *= kept
        per_second *= kept
    cloud_share = np.maximum(1 - share.sum(axis=2), 0) * (demand > 0)
    return replace(placement, share=share, cloud_share=cloud_share)


def errors(replay: Replay) -> dict[str, float]:
    """Absolute error on each model's total, as a part of demand: of the median and of two rules."""
    totals, first = replay.trace.demand.sum(axis=1), replay.warm_up
    guesses = {"predicted": replace(replay, quantile=0.5).planned_for.sum(axis=1)}
    day = round(86_400 / replay.trace.network.slot_seconds)
    for name, lag in (("lastSlot", 1 + replay.blind), ("yesterday", day)):
        if replay.blind < lag <= first:
            guesses[name] = totals[first - lag : -lag]
    whole = max(float(totals[first:].sum()), 1e-300)
    return {name: float(abs(each - totals[first:]).sum()) / whole for name, each in guesses.items()}
