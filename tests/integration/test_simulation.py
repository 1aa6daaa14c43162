"""The simulation is faithful: one plan does the same in it as on the real control plane."""

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.simulation.simulation import Simulation, machines_for
from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import has_looked, shares
from tests.plans import NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")

SLOT = 24
# The default minimum times apply, so each node takes a turn at being the one that is off.
LOADS = {
    "detector": [0.3, 0.3, 1.2, 0.3, 0.3, 0.3, 2.1, 0.4, 1.2, 0.3],
    "reader": [0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.5, 0.2, 0.3, 0.2],
}
# Seconds into a slot: the weights have moved; all has settled; the next slot is prepared.
MOVED, SETTLED, PREPARED = 0.7, 12, SLOT - 0.3


def the_plan(start):
    models = [plans.model(name, startTime="2s") for name in LOADS]
    spec = plans.spec(0, slot=SLOT, start=start, models=models, idleNodes="PowerOff")
    spec["forecast"]["demand"] = [
        plans.forecast(*loads, slot=SLOT, pairs=[(STATION, name)])["demand"][0]
        for name, loads in LOADS.items()
    ]
    for node in spec["edgeNodes"]:
        node["bootTime"] = "4s"
    return spec | {"rollout": {"drainTime": "1s"}}


class Simulated:
    def __init__(self, raw, start):
        spec = check_spec(raw)
        self.machines = machines_for(spec)
        for machine in self.machines:
            machine.boot_seconds = machine.shutdown_seconds = machine.bmc_seconds = 0.3
        self._simulation = Simulation(self.machines, start, lambda _: 0.3)
        self.tenant = self._simulation.apply(spec)
        self.switched = {name: [] for name in NODES}

    def run_until(self, moment):
        self._simulation.run_until(moment, self._note_switches)

    def _note_switches(self):
        for machine in self.machines:
            switches = self.switched[machine.name]
            if machine.on != (switches or [True])[-1]:
                switches.append(machine.on)

    @property
    def starts(self):
        return self._simulation.operator.loops[self.tenant.key].reporter.metrics.model_loads.total()


def test_the_same_replicas_weights_and_node_switches_in_every_slot(site, metal3, clock):
    metal3.add(*NODES)
    operator = site.start_operator(command=clock.command)
    spec = the_plan(clock.began)
    site.apply(spec)
    simulated = Simulated(spec, clock.began)

    def same_weights():
        assert shares(site) == simulated.tenant.gateway.published.shares

    def all_the_same():
        same_weights()
        serving = {(model, node) for model, nodes in site.serving().items() for node in nodes}
        assert serving == simulated.tenant.serving()
        assert site.scaled_up() == site.serving()
        switched = {name: [on for node, on in metal3.switched if node == name] for name in NODES}
        assert switched == simulated.switched
        assert operator.scrape().value("model_loads_total") == simulated.starts
        nodes = [(n["state"], n["reason"], n["models"]) for n in site.status()["nodes"]]
        assert nodes == [(n.state, n.reason, n.models) for n in simulated.tenant.status.nodes]

    site.wait_for("Ready")
    for slot in range(len(LOADS["detector"])):
        for offset in (MOVED, SETTLED, PREPARED)[slot == 0 :]:
            moment = clock.began + slot * SLOT + offset
            simulated.run_until(moment)
            clock.run_until(moment)
            eventually(same_weights if offset == MOVED else all_the_same)
            has_looked(site, operator, clock)
    assert sum(map(len, simulated.switched.values())) >= 7
