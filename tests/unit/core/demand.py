"""The core's watch on demand, driven by a live source and nothing else."""

from edgewatt.core.plan import Grants, Plan
from edgewatt.core.schedule.demand import raised, watch_demand


class Follower:
    """Plans each slot for what is predicted at its first look, and again when the core says so."""

    def __init__(self, spec, source):
        self.replans = 0
        self._plan, self._source = Plan("edge/city", 1, spec, Grants(), None), source
        self._planned, self._surge = {}, None

    @property
    def forecast(self):
        return self._source.forecast

    def look(self, now, count=1):
        self._source.refresh(now)
        slot = int(now // self._plan.timing.slot)
        planned = self._planned.get(slot)
        self._surge, replan = watch_demand(self._plan, self.forecast, slot, planned, self._surge)
        self.replans += replan
        if replan or planned is None:
            self.plan(slot)
        return raised(self.forecast, slot, count, self._surge)

    def plan(self, slot):
        demand = raised(self.forecast, slot, 1, self._surge).demand
        self._planned[slot] = None if demand is None else demand[0]
