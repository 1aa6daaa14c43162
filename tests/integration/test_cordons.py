"""Only labelled Nodes are touched, and someone else's cordon is theirs."""

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    delete_plan,
    marked,
    node_is,
    set_load,
    settles,
)
from tests.plans import NODES


def _to_nodes(proxy):
    return [call for call in proxy.writes() if "/nodes/" in call.path]


def test_a_foreign_cordon_is_planned_around_and_outlives_the_plan(site, safety, proxy):
    site.add_nodes(*NODES, "unlisted")
    site.add_nodes("unlabelled")
    site.patch_node("unlabelled", metadata={"labels": {site.node_label: None}})
    site.kubectl("cordon", site.node_name("stadium"))
    site.start_operator(server=proxy.address, command=WITHOUT_RESYNC)
    site.apply(plans.spec(0.5, nodes=[*NODES, "unlabelled"]))
    settles(site, "harbor", cordoned=["market", "stadium"])
    assert marked(site) == {"market"}

    # More demand than the two others can take does not lift it.
    set_load(site, 2.5)
    settles(site, "harbor", "market", cordoned=["stadium"])
    node_is(site, "stadium", "Unusable", "CordonedByOthers")

    set_load(site, 0.5)
    site.kubectl("cordon", site.node_name("harbor"))
    settles(site, "market", cordoned=["harbor", "stadium"])
    site.kubectl("uncordon", site.node_name("harbor"))
    settles(site, "harbor", cordoned=["market", "stadium"])

    delete_plan(site)
    assert site.cordoned() == {"stadium"}
    assert marked(site) == set()
    eventually(lambda: not site.edge_nodes())
    assert not any("unschedulable" in str(call.body.get("spec")) for call in _to_nodes(proxy))
    touched = {call.path.rpartition("/")[2] for call in _to_nodes(proxy)}
    assert touched == {site.node_name("market")}


def test_a_node_that_loses_its_label_is_given_back(site):
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor", cordoned=["market", "stadium"])

    site.patch_node("stadium", metadata={"labels": {site.node_label: None}})
    eventually(lambda: not site.node("stadium")["spec"].get("taints"))
    eventually(lambda: set(site.edge_nodes()) == {"harbor", "market"})
