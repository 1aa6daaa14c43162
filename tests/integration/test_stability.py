"""No flapping: a machine is not switched off for a single slot, nor many at once."""

import time

from tests.cluster.api import is_ready
from tests.cluster.processes import eventually
from tests.cluster.site import pair
from tests.integration.support import plans
from tests.integration.support.plans import MODEL, NODES
from tests.integration.support.views import had_its_chance, node_is, set_load, settles


def test_a_dip_of_one_slot_switches_nothing_off_and_a_long_one_does(site, safety, metal3):
    slot, nodes = 10, NODES[:2]
    metal3.add(*nodes)
    site.start_operator()
    site.apply(plans.spec(1.5, slot=slot, nodes=nodes, idleNodes="PowerOff"))
    settles(site, *nodes)
    start = int(time.time())
    loads = (1.5, 0.5, 1.5, 0.5, 0.5, 0.5, 1.5, 1.5, 1.5)
    site.edit(forecast=plans.forecast(*loads, slot=slot, start=start))

    node_is(site, "market", "On", "LookAhead")
    eventually(lambda: site.status()["slot"]["index"] >= 3)
    assert metal3.switched == []
    node_is(site, "market", "Off")
    eventually(lambda: site.status()["slot"]["index"] >= 6)
    settles(site, *nodes)
    assert metal3.switched == [("market", False), ("market", True)]

    pods = [c for c in safety.changes("pods") if c.item and pair(c.item) == (MODEL, "market")]
    back = [c.seen_at for c in pods if is_ready(c.item) and c.seen_at > start + 4 * slot]
    assert back[0] < start + 6 * slot


def test_the_cap_on_nodes_switched_off_holds_across_edits_and_a_restart(site, safety):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(2.5, stability={"maxNodesOffPerSlot": 1}))
    settles(site, *NODES)
    set_load(site, 0.5)
    settles(site, "harbor", cordoned=["stadium"])
    node_is(site, "market", "On", "SwitchOffCap")

    assert operator.terminate() == 0
    set_load(site, 0.4)
    had_its_chance(site, site.start_operator())
    settles(site, "harbor", cordoned=["stadium"])
