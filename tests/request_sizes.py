"""Two models with steady demand in the simulation, where one's requests change in size."""

import numpy as np

from edgewatt.api.checks import check_spec
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace
from tests import plans
from tests.unit.plans import EPOCH

SLOT, HOUR = 900, 3600
NODES = [f"n{j}" for j in range(6)]
RATES = np.array([[266.0, 133.0]])  # A card serves 100 a second.
CHANGE = EPOCH + 200


def spec(gop=10, waiting="waiting", nodes=NODES, written=False, most=None):
    models = [plans.model("chat", gopPerRequest=gop, maxCapacityFactor=most), plans.model("other")]
    raw = plans.spec(0, slot=SLOT, start=EPOCH - SLOT, nodes=nodes, models=models)
    live = {"prometheus": {"query": "rps", "history": "2h", "waitingQuery": waiting}}
    for series, rate in zip(raw["forecast"]["demand"], RATES[0].tolist(), strict=True):
        series["requests"] = [rate * SLOT]
    raw |= {"idleNodes": "PowerOff", "forecast": raw["forecast"] | live if written else live}
    return check_spec(plans.with_cards(raw, *[4] * len(nodes)))


class Run:
    """From `CHANGE`, and for `hours`, chat's requests are `size` times what they were.

    `most` is set as its `maxCapacityFactor` at the same moment.
    """

    def __init__(self, size=1, hours=99, most=None, **fields):
        start, plan = EPOCH - 3 * HOUR, spec(**fields)
        times = start + 100 * np.arange(30 * 36)
        sizes = np.ones((len(times), 2))
        sizes[(times >= CHANGE) & (times < CHANGE + hours * HOUR), 0] = size
        self.simulation = Simulation(machines_for(plan), EPOCH - SLOT, lambda _: 120)
        self.tenant = self.simulation.apply(plan)
        self.tenant.trace = Trace(start, 100, np.tile(100 * RATES, (len(times), 1, 1)), sizes)
        if most:
            self.simulation.run_until(CHANGE)
            self.simulation.apply(spec(most=most, **fields))

    def between(self, first, last):
        """In those hours after the change: each model's overloaded part, and the mean watts."""
        totals = []
        for hours in (first, last):
            self.simulation.run_until(CHANGE + hours * HOUR)
            (ledger,) = self.simulation.ledgers.values()
            totals.append((ledger.fates.overloaded, ledger.joules))
        overloaded, joules = (b - a for a, b in zip(*totals, strict=True))
        return overloaded / RATES[0] / (last - first) / HOUR, joules / (last - first) / HOUR

    def model(self, hours=None):
        if hours is not None:
            self.simulation.run_until(CHANGE + hours * HOUR)
        return self.tenant.status.models[0]

    def cards(self, hours=None):
        return sum(self.model(hours).counts.values())
