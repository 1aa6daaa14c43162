"""The planner counts on a cloud only while a model's cloud back end is ready."""

import pytest
from pytest import approx

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import add_cloud_service, route_shares, set_load, settles
from tests.plans import COMPUTE_LIMIT, MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")
CHEAP_CLOUD = {"cloud": 200}  # the default, which is less than a node


def _utilization(site):
    return [node["utilization"] / COMPUTE_LIMIT for node in site.status()["nodes"]]


def test_the_edge_serves_all_that_it_can_and_spreads_a_true_excess(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.weighted(plans.spec(2.8, costs=CHEAP_CLOUD)))
    settles(site, *NODES, cordoned=[])
    eventually(lambda: _utilization(site) == approx([1, 1, 0.8], abs=0.005))
    assert not site.condition("Degraded")

    set_load(site, 3.6)
    eventually(lambda: _utilization(site) == approx([1.2] * 3, abs=0.005))
    model = site.model_status(MODEL)
    assert (model["overloadShare"], model["cloudShare"]) == (approx(0.6 / 3.6, abs=0.002), 0)
    assert site.condition("Degraded")["reason"] == "Overloaded"
    routed = operator.scrape().by("edge_node", "model_routed_ratio")
    assert routed == model["routed"] == route_shares(site)[STATION, MODEL]


def test_nodes_are_opened_and_idled_as_the_cloud_goes_and_comes(site):
    site.add_nodes(*NODES)
    add_cloud_service(site)
    endpoints = site.api.get("endpointslices", "cloud")["endpoints"]
    site.start_operator()
    models = [plans.model(cloudBackend={"name": "cloud"})]
    site.apply(plans.weighted(plans.spec(2.8, models=models, costs=CHEAP_CLOUD)))
    eventually(lambda: site.cordoned() == {"market", "stadium"})
    site.wait_for("Ready")

    site.api.patch("endpointslices", "cloud", {"endpoints": []})
    settles(site, *NODES, cordoned=[])
    site.api.patch("endpointslices", "cloud", {"endpoints": endpoints})
    eventually(lambda: site.cordoned() == {"market", "stadium"})
    assert site.model_status(MODEL)["cloudShare"] > 0.6
