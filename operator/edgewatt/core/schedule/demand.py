"""The demand to plan for: the forecast, raised while live demand outruns it."""

from dataclasses import dataclass, replace

import numpy as np

from edgewatt.core.plan import Plan
from edgewatt.forecast.outlook import Forecast, Outlook
from edgewatt.planning.problem import Floats

SURGE_RATIO = 1.25  # live demand for one model, over what was planned for
STALE_RATIO = 1.05  # the compute that a slot is now predicted to need, over the same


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
    plan: Plan, forecast: Forecast, slot: int, planned: Floats | None, surge: Surge | None
) -> tuple[Surge | None, bool]:
    """The surge that stands, and whether the slot, planned for `planned`, must be planned again."""
    outlook = forecast.outlook(slot, 1)
    if surge and surge.version != forecast.version:
        surge = None
    if surge and not outlook.healthy and surge.last_slot >= slot - 1:
        # With no live figure, nothing says that the surge is over.
        return replace(surge, last_slot=slot + 1), False
    if surge and surge.last_slot < slot:
        surge = None
    if outlook.demand is None or outlook.live is None:
        return surge, False

    live = outlook.live
    floor = surge.floor if surge else np.zeros_like(live)
    expected = np.maximum(outlook.demand[0], floor).sum(axis=0)
    totals = expected if planned is None else planned.sum(axis=0)
    work, headroom = plan.network.gop_per_request, plan.spec.headroom
    # Three deviations of a Poisson count keep the noise of a quiet model from replanning.
    noise = np.sqrt(totals + 1)
    outrun = live.sum(axis=0) > totals * max(SURGE_RATIO, headroom) + 3 * noise
    # Nor does a burst that is too light to matter, unless its model was planned to be idle.
    extra = ((live.sum(axis=0) - totals) * outrun) @ work
    if extra > (STALE_RATIO - 1) * totals @ work or (totals[outrun] < 1).any():
        return Surge(forecast.version, slot + 1, np.where(outrun, live, floor)), True
    # The slot was planned a slot ago, on less history than there is now.
    return surge, bool(expected @ work > max(STALE_RATIO, headroom) * (totals + noise) @ work)
