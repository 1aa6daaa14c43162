"""Others' pods on a plan's machines, and what status says is in the way."""

from edgewatt.api.checks import check_spec
from edgewatt.api.constraints import Constraints
from edgewatt.core.machines.facts import Host, PendingPod
from edgewatt.core.machines.pending import awaited
from edgewatt.core.observed import Machine as Power
from edgewatt.core.observed import Node, OtherPod, PowerReading
from edgewatt.core.terms import Marks
from edgewatt.core.timers import Timers
from edgewatt.simulation.machine import Machine
from tests import plans
from tests.histories.rest import condition
from tests.histories.scenario import EPOCH, GPU
from tests.histories.world import World
from tests.plans import NODES
from tests.unit.core.serving import SLOT, nodes_of, serve


def _pod(name, gpus):
    return PendingPod(name, name, {GPU: gpus}, Constraints())


def _sleeper(name):
    power = Power(Marks("Off", 0, 600), switchable=True, reading=PowerReading("Off"))
    return Host(Node(name, name, False, closed="asleep", allocatable={GPU: 2}, machine=power))


def test_pending_pods_wake_no_more_machines_than_they_fill():
    pods = [_pod("a", 1), _pod("huge", 3), _pod("b", 2), _pod("c", 1)]
    found = awaited(list(map(_sleeper, NODES)), pods, Timers({}, 0))
    assert found == {"harbor": ["a", "c"], "market": ["b"]}


def test_a_pod_that_the_scheduler_will_not_place_wakes_a_machine_ever_less_often(monkeypatch):
    world, _ = serve(0.5, nodes=NODES[:2], **plans.POWER_OFF)
    market = world.cluster.machines["market"]
    monkeypatch.setattr(world.cluster, "_schedule_other", lambda pod: None)
    world.cluster.pending.append(_pod("fussy", 4))
    cycles = []
    for _ in range(3):
        before = market.power_cycles
        world.simulation.run_until(world.now + 2 * SLOT)  # The rules expect a plain scheduler.
        cycles.append(market.power_cycles - before)
    assert cycles[0] >= 2 > cycles[2]


def test_others_pods_on_the_cards_are_named_before_the_nodes_that_are_too_small():
    world = World([Machine(name, name, {GPU: 2}) for name in NODES], SLOT)
    world.machines[0].other_pods = [OtherPod("batch/training", {GPU: 2})]
    models = [plans.model(memoryMB=15000)]
    raw = plans.with_cards(plans.spec(0.5, slot=SLOT, start=EPOCH, models=models), 2, 2, 2)
    for node in raw["edgeNodes"][1:]:
        node["gpuMemoryMB"] = 8000
    tenant = world.apply(check_spec(raw))
    world.simulation.run_until(EPOCH + 60)
    message = next(each.message for each in tenant.status.conditions if each.type == "Ready")
    assert message.count("too large") == 1
    assert message.index("batch/training") < message.index("market, stadium: detector is too large")


def test_a_node_that_is_on_for_a_station_that_reaches_no_other_says_so():
    world = World([Machine(name, name, {GPU: 4}) for name in NODES], SLOT)
    raw = plans.spec(0.2, slot=SLOT, start=EPOCH, stations=("quay", "island"))
    raw["baseStations"][0]["latencyMs"] = {"harbor": 10, "market": 10}
    raw["baseStations"][1]["latencyMs"] = {"stadium": 10}
    tenant = world.apply(check_spec(raw))
    world.run(600)
    assert nodes_of(tenant) == {"harbor", "stadium"}
    stadium = tenant.status.nodes[2]
    assert stadium.reason == "OnlyInReach"
    assert "island can reach no other node" in stadium.message


def test_a_node_that_others_have_filled_degrades_no_plan_that_is_served():
    world = World([Machine(name, name, {GPU: 2}) for name in NODES], SLOT)
    world.machines[0].other_pods = [OtherPod("batch/training", {GPU: 2})]
    tenant = world.apply(check_spec(plans.spec(0.5, slot=SLOT, start=EPOCH, rollout={})))
    world.run(600)
    assert "batch/training" in tenant.status.nodes[0].message
    assert (condition(tenant, "Ready").status, condition(tenant, "Degraded")) == ("True", None)


def test_a_renamed_nodes_only_gpu_passes_to_a_new_replica_by_way_of_a_bridge():
    world = World([Machine(name, name, {GPU: 1}) for name in NODES[:2]], SLOT)

    def apply(*nodes):
        raw = plans.spec(0.5, nodes=nodes, slot=SLOT, start=EPOCH, rollout={})
        raw["baseStations"][0]["latencyMs"] = dict.fromkeys(nodes, 10)
        raw["edgeNodes"][1]["idleWatts"] = raw["edgeNodes"][0]["idleWatts"] + 100
        raw["edgeNodes"][1]["peakWatts"] += 100
        tenant = world.apply(check_spec(raw))
        world.run(900)
        return tenant

    assert nodes_of(apply("harbor", "market")) == {"harbor"}
    world.machines[0].edge_node = "harborx"
    assert nodes_of(apply("harborx", "market")) == {"harborx"}


def test_a_renamed_nodes_only_replica_serves_on_where_no_other_could_stand_in():
    world = World([Machine("harbor", "harbor", {GPU: 1})], SLOT)
    for name in ("harbor", "harborx"):
        world.machines[0].edge_node = name
        raw = plans.spec(0.5, nodes=[name], slot=SLOT, start=EPOCH, rollout={})
        tenant = world.apply(check_spec(raw))
        world.run(900)
    assert nodes_of(tenant) == {"harbor"}
    assert "no room to start detector until detector" in condition(tenant, "Ready").message
