"""The demand to plan for: the forecast, raised while live demand outruns it."""

from dataclasses import dataclass, replace

import numpy as np

from edgewatt.core.plan import Plan
from edgewatt.core.schedule.solves import Solution, Solves
from edgewatt.forecast.outlook import Forecast, Outlook
from edgewatt.planning.balance import Links, balanced
from edgewatt.planning.problem import Floats

SURGE_RATIO = 1.25  # live demand for one model, over what was planned for
STALE_RATIO = 1.05  # the compute that a slot is now predicted to need, over the same
NOTABLE = 0.05  # of a model's live demand, or of a tenth of all models' work


@dataclass(frozen=True, eq=False)
class Surge:
    version: object  # of the forecast that it outran
    last_slot: int
    floor: Floats  # (I, S)


def raised(forecast: Forecast, slot: int, count: int, surge: Surge | None) -> Outlook:
    outlook = forecast.outlook(slot, count)
    if surge is None or outlook.demand is None:
        return outlook
    demand = outlook.demand.copy()
    during = demand[: max(surge.last_slot + 1 - slot, 0)]
    np.maximum(during, surge.floor, out=during)
    return replace(outlook, demand=demand)


def watch_demand(
    plan: Plan, forecast: Forecast, slot: int, solves: Solves, surge: Surge | None
) -> tuple[Surge | None, int | None]:
    """The surge that stands, and the first slot that must be planned again."""
    outlook = forecast.outlook(slot, 1)
    if surge and surge.version != forecast.version:
        surge = None
    if surge and not outlook.healthy and surge.last_slot >= slot - 1:
        # With no live figure, nothing says that the surge is over.
        return replace(surge, last_slot=slot + 1), None
    if surge and surge.last_slot < slot:
        surge = None
    if outlook.demand is None or outlook.live is None:
        return surge, None

    if surge and _is_over(surge, outlook.live, outlook.demand[0]):
        return None, slot

    live = outlook.live if outlook.lasting is None else outlook.lasting
    planned = solves.planned_for(slot)
    floor = surge.floor if surge else np.zeros_like(live)
    totals = (np.maximum(outlook.demand[0], floor) if planned is None else planned).sum(axis=0)
    work, headroom = plan.network.gop_per_request, plan.spec.headroom
    outrun = live.sum(axis=0) > totals * max(SURGE_RATIO, headroom) + 3 * _noise(totals)
    # A burst too light to matter calls for nothing, unless its model was planned to be idle.
    heavy = ((live.sum(axis=0) - totals) * outrun) @ work > (STALE_RATIO - 1) * totals @ work
    if (totals[outrun] < 1).any() or (heavy and not _carries(plan, solves.solved.get(slot), live)):
        return Surge(forecast.version, slot + 1, np.where(outrun, live, floor)), slot
    return surge, _first_stale(plan, forecast, slot, solves, surge)


def noted(plan: Plan, outlook: Outlook | None, before: Floats | None) -> Floats | None:
    """The live demand that weights and status go by. It stands until there is a notable change."""
    if outlook is None or (live := outlook.live) is None:
        return None
    if before is None or before.shape != live.shape:
        return live
    work = plan.network.gop_per_request
    moved, size = abs(live - before).sum(axis=0) * work, before.sum(axis=0) * work
    return live if (moved > NOTABLE * np.maximum(size, 0.1 * size.sum())).any() else before


def _is_over(surge: Surge, live: Floats, forecast: Floats) -> bool:
    """Each model that it raised is back at its forecast."""
    expected = forecast.sum(axis=0)
    back = live.sum(axis=0) <= STALE_RATIO * expected + _noise(expected)
    return bool(back[surge.floor.any(axis=0)].all())


def _first_stale(
    plan: Plan, forecast: Forecast, slot: int, solves: Solves, surge: Surge | None
) -> int | None:
    """Slots are planned ahead, on less history than there is now."""
    work, ratio = plan.network.gop_per_request, max(STALE_RATIO, plan.spec.headroom)
    expected = raised(forecast, slot, max(solves.solved, default=slot) + 1 - slot, surge).demand
    for number, demand in enumerate([] if expected is None else expected, start=slot):
        if (planned := solves.planned_for(number)) is not None:
            totals = planned.sum(axis=0)
            if demand.sum(axis=0) @ work > ratio * (totals + _noise(totals)) @ work:
                return number
    return None


def _carries(plan: Plan, solution: Solution | None, live: Floats) -> bool:
    """Whether other weights for the same replicas are enough."""
    if solution is None or plan.policy.survive_node_loss:
        return False
    network = plan.network
    links = Links.of(network, solution.found.placement.replicas).under(network, live)
    gops = links.gops[links.compute]
    use = links.use(balanced(links, gops / links.by_route(gops), network.compute_limit))
    reached = np.isin(np.flatnonzero(links.work), links.route).all()
    return bool(reached and use.max() <= plan.tolerated)


def _noise(requests: Floats) -> Floats:
    """The deviation of a Poisson count, which keeps a quiet model from replanning."""
    return np.sqrt(requests + 1)
