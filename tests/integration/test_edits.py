"""An edit takes effect at once, in a slot that has an hour to run. So does a deletion."""

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    delete_plan,
    marked,
    node_is,
    pod_ids,
    route_shares,
    set_load,
    settles,
)
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")


def test_edits_of_demand_idle_nodes_models_and_nodes(site):
    site.add_nodes(*NODES)
    site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(0.5))
    settles(site, "harbor", cordoned=["market", "stadium"])
    first = pod_ids(site)

    set_load(site, 1.5)
    settles(site, "harbor", "market", cordoned=["stadium"])
    assert node_is(site, "market", "On", "Capacity")["models"] == [MODEL]

    site.apply(plans.spec(0.5, idleNodes="ScaleToZero"))
    settles(site, "harbor", cordoned=[])
    node_is(site, "market", "Idle", "NotNeeded")
    assert marked(site) == set()

    site.apply(plans.spec(0.8, headroom=1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])

    site.apply(plans.spec(0.5, models=[plans.model(), plans.model("reader")]))
    eventually(lambda: site.serving() == {MODEL: {"harbor"}, "reader": {"harbor"}})
    assert first.items() <= pod_ids(site).items()

    # The model and the node that leave the plan take their objects and marks with them.
    site.apply(plans.spec(0.5, nodes=["market"]))
    settles(site, "market", cordoned=[])
    eventually(lambda: set(site.deployments()) == {(MODEL, "market")})
    assert len(site.api.list("services")) == 1
    assert route_shares(site) == {(STATION, MODEL): {"market": 1}}
    assert marked(site) == set()


def test_deleting_a_plan_releases_its_nodes_and_leaves_nothing(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor", cordoned=["market", "stadium"])
    assert operator.scrape().select("nodes_on", plan="plan", plan_namespace=site.name)

    delete_plan(site)
    assert site.cordoned() == marked(site) == set()
    for plural in ("deployments", "pods", "services", "configmaps", "httproutes"):
        eventually(lambda plural=plural: not site.api.list(plural, "edgewatt.dev/plan"))
    eventually(lambda: not any("plan" in sample.labels for sample in operator.scrape().samples))


def test_a_plan_deleted_by_force_while_the_operator_is_down_strands_no_node(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor", cordoned=["market", "stadium"])
    assert operator.terminate() == 0

    site.api.patch("placementplans", "plan", {"metadata": {"finalizers": None}})
    delete_plan(site)
    assert marked(site) == {"market", "stadium"}
    site.start_operator()
    eventually(lambda: site.cordoned() == marked(site) == set())
