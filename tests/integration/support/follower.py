"""The core's watch on demand, driven by a live source and nothing else."""

from edgewatt.core.plan import Grants, Plan
from edgewatt.core.schedule.demand import raised, watch_demand


class Follower:
    """Plans each slot for what is predicted at its first look, and again when the core says so."""

    def __init__(self, spec, source):
        self.replans, self.solved = 0, {}  # it stands in for the core's solves, with no placement
        self._plan, self._source = Plan("edge/city", 1, spec, Grants(), None), source
        self._planned, self._surge = {}, None

    @property
    def forecast(self):
        return self._source.forecast

    def look(self, now, count=1):
        self._source.refresh(now)
        slot = int(now // self._plan.timing.slot)
        self._surge, stale = watch_demand(self._plan, self.forecast, slot, self, self._surge)
        self.replans += stale is not None
        if stale is not None or self.planned_for(slot) is None:
            self.plan(slot)
        return raised(self.forecast, slot, count, self._surge)

    def planned_for(self, slot):
        return self._planned.get(slot)

    def plan(self, slot):
        demand = raised(self.forecast, slot, 1, self._surge).demand
        self._planned[slot] = None if demand is None else demand[0]
