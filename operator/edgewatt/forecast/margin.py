"""Room under the latency targets, for not knowing at which stations the requests will arrive.

A plan drops replicas until a model's mean latency sits just on its target, and then any error in
the stations' shares puts it over. The expected excess is a smooth curve that rises from well below
the target, but the planner takes one straight line. So a predicted slot is planned on a few lines
that touch the curve, and the plan whose expected cost is least is kept.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from edgewatt.planning.cost import score
from edgewatt.planning.problem import Floats, History, NoPlanError, Placement, Problem, SlotPlan

# How far each line starts below the target, in deviations, and its part of the price.
LINES = ((0.5, 1.0), (1.5, 0.3), (3.0, 0.08))

_NEGLIGIBLE_MS = 0.05
_NORMAL = NormalDist()


def plan_with_margin(
    plan_slot: Callable[[Problem, History], SlotPlan],
    problem: Problem,
    history: History,
    scatter: Floats | None,
) -> SlotPlan:
    """Plan the first slot. `scatter` (S) is the predictor's; with none, there is no margin.

    A margin makes the plan differ from the optimum on purpose, so it then has no bound.
    """
    network = problem.network
    reachable = network.edge_ms[np.isfinite(network.edge_ms)]
    if scatter is None or not len(reachable) or scatter.max() * reachable.std() < _NEGLIGIBLE_MS:
        return plan_slot(problem, history)

    def on_line(deviations: float, price: float) -> SlotPlan:
        margin = np.minimum(deviations * scatter * reachable.std(), 0.9 * network.target_ms)
        prices = network.latency_cost * np.where(margin > _NEGLIGIBLE_MS, price, 1)
        wary = replace(network, target_ms=network.target_ms - margin, latency_cost=prices)
        return plan_slot(replace(problem, network=wary), history)

    plans = [on_line(*LINES[0])]
    for line in LINES[1:]:
        with suppress(NoPlanError):  # only for want of time, since the first has a plan
            plans.append(on_line(*line))
    costs = [_costs(problem, history, plan.placement, scatter) for plan in plans]
    best = costs.index(min(costs))
    seconds = sum(plan.seconds for plan in plans)
    return replace(plans[best], objective=costs[best][1], bound=None, seconds=seconds)


def _costs(
    problem: Problem, history: History, placement: Placement, scatter: Floats
) -> tuple[float, float]:
    """The expected cost, and the cost if the prediction comes true."""
    network = problem.network
    scored = score(network, problem.demand[0] * problem.policy.headroom, placement, history)
    edge_ms = np.where(np.isfinite(network.edge_ms), network.edge_ms, 0)
    by_station = np.einsum("isj,ij->is", placement.share, edge_ms)
    by_station += placement.cloud_share * network.cloud_ms[:, None]
    deviation = np.maximum(scatter * by_station.std(axis=0), 1e-9)
    over = (scored.latency_ms - network.target_ms) / deviation
    excess = deviation * np.array([_NORMAL.pdf(z) + z * _NORMAL.cdf(z) for z in over.tolist()])
    cost = scored.cost
    return cost.total - cost.latency_excess + math.fsum(network.latency_cost * excess), cost.total
