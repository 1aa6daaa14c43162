"""Replay a trace: plan each slot on what was known before it, and score it on what then came."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from edgewatt.forecast.ensemble import DAY
from edgewatt.forecast.margin import plan_with_margin
from edgewatt.forecast.predictor import Predictor
from edgewatt.planning import methods
from edgewatt.planning.problem import Floats, History, Network, Placement, Problem, SlotPlan


@dataclass(frozen=True, eq=False)
class _Prediction:
    outlook: Floats  # (K, I, S) its own slot, and the look-ahead as it looked then
    scatter: Floats
    median_totals: Floats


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

    @property
    def planned_for(self) -> Floats:
        """(T, I, S) the prediction of each slot that is replayed."""
        return np.array([each.outlook[0] for each in self._predictions])

    def errors(self) -> dict[str, float]:
        """The error on each model's total, as a part of demand: the median's, and two rules'."""
        totals, first = self.trace.demand.sum(axis=1), self.warm_up
        guesses = {"predicted": np.array([each.median_totals for each in self._predictions])}
        day = round(DAY / self.trace.network.slot_seconds)
        for name, lag in (("lastSlot", 1 + self.blind), ("yesterday", day)):
            if self.blind < lag <= first:
                guesses[name] = totals[first - lag : -lag]
        whole = max(float(totals[first:].sum()), 1e-300)
        return {name: float(abs(g - totals[first:]).sum()) / whole for name, g in guesses.items()}

    def plans(self, method: str, time_limit: float | None = None) -> Iterator[SlotPlan]:
        """Each slot's plan, as it was made."""
        if method.startswith("greedy"):
            yield from methods.plan_slots(method, replace(self.trace, demand=self.planned_for))
            return
        if method == methods.DEFAULT_METHOD:
            from edgewatt.planning.one_step import plan_slot
        else:
            from edgewatt.planning.exact import plan_slot  # type: ignore[assignment]

            time_limit = time_limit or methods.EXACT_SLOT_SECONDS
        history = History.empty(self.trace.network)
        solve = partial(plan_slot, time_limit=time_limit)
        for prediction in self._predictions:
            problem = replace(self.trace, demand=prediction.outlook)
            plan = plan_with_margin(solve, problem, history, prediction.scatter)
            history = history.after(plan.placement)
            yield plan

    def outcomes(self, plans: Iterable[SlotPlan], ceiling: float = 1.0) -> Iterator[SlotPlan]:
        """The same plans, with the shares that came of them."""
        for demand, plan in zip(self.actual.demand, plans, strict=True):
            placement = realised(self.trace.network, plan.placement, demand, ceiling)
            yield replace(plan, placement=placement, bound=None)

    @cached_property
    def _predictions(self) -> list[_Prediction]:
        network, demand, policy = self.trace.network, self.trace.demand, self.trace.policy
        predictor = Predictor(demand[0].shape, network.slot_seconds, len(demand))
        leads = range(self.blind, self.blind + policy.look_ahead_slots + 1)
        found = []
        for slot, known in enumerate(demand[: len(demand) - 1 - self.blind], start=1 + self.blind):
            predictor.observe(known)
            if slot >= self.warm_up:
                outlook = predictor.predict(leads, self.quantile)
                median = predictor.predict(leads[:1])[0]
                found.append(_Prediction(outlook, predictor.scatter, median.sum(axis=0)))
        return found


def realised(network: Network, placement: Placement, demand: Floats, ceiling: float) -> Placement:
    """The shares that `demand` meets under a placement that was made for another.

    The planned weights stay. Demand that was not foreseen at all goes to the nearest replica, as
    the operator's routes send it. A node serves up to `ceiling` of its compute, since the room
    above `limits.compute` is there for surprises. Beyond that, an equal part of all its requests is
    charged as sent to the cloud, or else is unserved. So it is for a model's own cards.
    """
    share = placement.share.copy()
    distance = np.where(placement.loaded, network.edge_ms[:, None], np.inf)
    unplanned = share.sum(axis=2) + placement.cloud_share < 0.5
    stations, models = np.nonzero(unplanned & np.isfinite(distance).any(axis=2))
    share[stations, models, distance.argmin(axis=2)[stations, models]] = 1
    share *= (demand > 0)[..., None]

    if network.cards.any():
        served = np.einsum("isj,is->sj", share, demand)
        each = np.minimum(replace(network, compute_limit=ceiling).replica_requests, 1e200)
        most = np.where(network.cards > 0, placement.replicas * each, np.inf)
        share *= np.divide(most, served, out=np.ones_like(most), where=served > most * (1 + 1e-9))

    per_second = np.einsum("isj,is->sj", share, demand) / network.slot_seconds
    free_mb = (
        network.total_memory_limit * network.node_memory_mb
        - network.model_memory_mb @ placement.replicas
    )
    load = np.array([network.gop_per_request, network.input_mb]) @ per_second
    room = np.array([ceiling * network.gops, np.maximum(free_mb, 0)])
    over = load > room * (1 + 1e-9)
    share *= np.divide(room, load, out=np.ones_like(load), where=over).min(axis=0)
    cloud_share = np.maximum(1 - share.sum(axis=2), 0) * (demand > 0)
    return replace(placement, share=share, cloud_share=cloud_share)
