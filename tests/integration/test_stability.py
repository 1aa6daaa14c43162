"""No flapping: a machine is not switched off for a single slot, nor many at once."""

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    begins_to_drain,
    had_its_chance,
    node_is,
    set_load,
    settles,
)
from tests.plans import MODEL, NODES


def test_a_dip_of_one_slot_switches_nothing_off_and_a_long_one_does(site, safety, metal3, clock):
    slot, nodes, start = 10, NODES[:2], clock.began
    metal3.add(*nodes)
    operator = site.start_operator(command=clock.command)
    site.apply(plans.spec(1.5, slot=slot, start=start, nodes=nodes, idleNodes="PowerOff"))
    settles(site, *nodes)
    loads = (1.5, 0.5, 1.5, 0.5, 0.5, 0.5, 1.5, 1.5, 1.5)
    site.edit(forecast=plans.forecast(*loads, slot=slot, start=start))

    def run_until(slots):
        clock.run_until(start + slots * slot)
        eventually(lambda: site.status()["slot"]["index"] == int(slots))

    run_until(1.5)
    node_is(site, "market", "On", "LookAhead")
    run_until(3.1)
    assert metal3.switched == []
    begins_to_drain(site, operator, clock, "harbor")
    run_until(3.9)
    node_is(site, "market", "Off")
    assert site.serving() == {MODEL: {"harbor"}}

    # It is back before the slot that needs it begins.
    run_until(5.9)
    eventually(lambda: site.serving() == {MODEL: set(nodes)})
    run_until(6.1)
    settles(site, *nodes)
    assert metal3.switched == [("market", False), ("market", True)]


def test_the_cap_on_nodes_switched_off_holds_across_edits_and_a_restart(site, safety):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    spec = plans.spec(2.5, stability={"maxNodesOffPerSlot": 1})
    spec["edgeNodes"][2]["idleWatts"] += 50
    site.apply(spec)
    settles(site, *NODES)
    set_load(site, 0.5)
    # A node that must stay on keeps its replica, which costs nothing there.
    settles(site, "harbor", "market", cordoned=["stadium"])
    node_is(site, "market", "On", "SwitchOffCap")

    assert operator.terminate() == 0
    set_load(site, 0.4)
    had_its_chance(site, site.start_operator())
    settles(site, "harbor", "market", cordoned=["stadium"])
