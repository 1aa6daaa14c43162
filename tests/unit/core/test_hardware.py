"""The operator on measured hardware, in the simulation."""

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.api.to_problem import to_demand
from edgewatt.core.observed import OtherPod
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace
from edgewatt.solver.methods import plan_slots
from tests.fleets import llm_fleet, problem_of
from tests.unit.planning.test_hardware import servers
from tests.unit.plans import EPOCH


def settled(raw, prepare=lambda machines: None):
    raw["forecast"]["repeat"] = True
    spec = check_spec(raw)
    machines = machines_for(spec)
    prepare(machines)
    simulation = Simulation(machines, now=EPOCH, start_seconds=lambda pod: 30)
    tenant = simulation.apply(spec)
    demand = to_demand(spec, spec.forecast.demand)
    tenant.trace = Trace(EPOCH, 900, np.repeat(demand, 9, axis=0))
    simulation.run_until(EPOCH + 4 * 900 + 600)
    return simulation, tenant


def test_status_and_the_simulation_count_the_curve_and_the_saving_needs_no_power_off():
    raw = servers(6, {}, {}, idleNodes="ScaleToZero")
    raw["models"][0]["capacity"][0]["name"] = "one card"
    simulation, tenant = settled(raw)
    summary, (model,) = tenant.status.summary, tenant.status.models
    assert simulation.ledgers[tenant.key].outcomes[-1].watts == pytest.approx(800 + 450)
    assert summary.estimated_watts == 800 + 450
    assert summary.saved_watts == summary.filling_watts == 4 * 360 - 450
    assert [*model.capacity.values()] == ["one card"]
    assert not (model.straight_line or model.inferred_rates)


def test_a_preview_claims_no_saving():
    summary = settled(servers(6, {}, {}, mode="Preview"))[1].status.summary
    assert (summary.saved_watts, summary.savable_watts) == (0, 400 + 4 * 360 - 450)


def test_status_says_what_is_inferred_and_what_is_on_a_line():
    raw = servers(6, {"gops": 1000}, {"gpuType": "B200", "gops": 2000, "idleWatts": 100})
    del raw["models"][0]["capacity"][0]["power"]
    (model,) = settled(raw)[1].status.models
    assert (model.nodes, model.inferred_rates, model.straight_line) == (["n1"], ["B200"], True)


@pytest.mark.parametrize(
    "keep_on",
    [
        lambda machine: machine.other_pods.append(OtherPod("team/database")),
        lambda machine: machine.labels.update({"node-role.kubernetes.io/control-plane": ""}),
        lambda machine: setattr(machine, "bmc_may_stop", False),
    ],
)
def test_no_machine_is_kept_on_while_one_that_cannot_sleep_idles(keep_on):
    raw = servers(6, {"idleWatts": 390}, {}, idleNodes="PowerOff")
    simulation, tenant = settled(raw, lambda machines: keep_on(machines[1]))
    assert tenant.answering() == {("chat", "n1"): 1}
    assert not simulation.cluster.machines["n0"].on


@pytest.mark.parametrize(
    ("seed", "load", "headroom"), [(0, 0.3, 1), (1, 0.4, 1.2), (2, 1.5, 1), (3, 0.7, 2)]
)
def test_offline_gives_the_operators_placement(seed, load, headroom):
    raw = llm_fleet(seed, nodes=4, models=3, slots=1, load=load) | {"headroom": headroom}
    problem = problem_of(raw)
    (offline,) = plan_slots("one-step", problem)
    names = problem.network.models, problem.network.nodes
    assert settled(raw)[1].answering() == {
        (names[0][s], names[1][j]): count
        for (s, j), count in np.ndenumerate(offline.placement.replicas)
        if count
    }


def test_a_new_patch_replaces_the_pods_of_its_type_alone():
    raw = servers(20, {}, {"gpuType": "B200"})
    entries = raw["models"][0]["capacity"]
    entries.append(entries[0] | {"gpuType": "B200"})
    raw["models"][0]["minReplicas"] = 2
    raw["edgeNodes"][0]["cards"], raw["edgeNodes"][1]["cards"] = 1, 4
    simulation, tenant = settled(raw)

    def pods(node):
        return {pod.uid for pod in tenant.deployments["chat", node].pods}

    on_h100, on_b200 = pods("n0"), pods("n1")
    entries[1]["templatePatch"] = {"spec": {"containers": [{"name": "server", "args": ["--fp4"]}]}}
    simulation.apply(check_spec(raw))
    simulation.run_until(simulation.now + 1800)
    assert pods("n0") == on_h100
    assert len(pods("n1") - on_b200) == len(on_b200) > 0
