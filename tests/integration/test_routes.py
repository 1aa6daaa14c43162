"""The shares, as HTTPRoutes that the real Gateway API CRDs accept."""

from pytest import approx

from tests import plans
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.integration.support.views import add_cloud_service, route_shares, settles, shares
from tests.plans import MODEL, STATION


def test_more_models_and_back_ends_than_one_route_can_hold(site, safety):
    nodes = [f"edge-{number:02}" for number in range(18)]
    quiet = [plans.model(f"quiet-{number}", memoryMB=10) for number in range(17)]
    site.add_nodes(*nodes, resources={GPU: 20})
    site.start_operator()
    spec = plans.spec(0, nodes=nodes, models=[plans.model(), *quiet], stations=[STATION, "pier"])
    site.apply(spec | {"forecast": plans.forecast(17.5)})
    site.wait_for("Ready")

    # The 17 full nodes are one group.
    eventually(lambda: len(shares(site)[STATION, MODEL]) == 18)
    eventually(lambda: len(route_shares(site)[STATION, MODEL]) == 2)
    assert len(site.serving()[MODEL]) == 18
    routes = route_shares(site) | {(STATION, MODEL): shares(site)[STATION, MODEL]}
    assert routes == shares(site)
    # Every other pair has no forecast demand, and still has somewhere to go.
    assert len(routes) == 2 * 18
    serving = site.serving()
    assert all(split and set(split) <= serving[model] for (_, model), split in routes.items())


def test_the_cloud_share_goes_to_the_cloud_back_end_or_else_overloads_the_edge(site, safety):
    site.add_nodes("harbor")
    operator = site.start_operator()
    site.apply(
        plans.spec(1.25, nodes=["harbor"], models=[plans.model(cloudBackend={"name": "cloud"})])
    )
    settles(site, "harbor")
    assert site.model_status(MODEL)["overloadShare"] == approx(0.2, abs=0.001)
    assert site.condition("Degraded")["reason"] == "Overloaded"
    assert operator.scrape().value("model_overload_ratio") == approx(0.2, abs=0.001)

    add_cloud_service(site)
    split = {(STATION, MODEL): approx({"harbor": 0.8, "cloud": 0.2}, abs=0.002)}
    eventually(lambda: route_shares(site) == split)
    eventually(lambda: not site.condition("Degraded"))

    site.api.patch("endpointslices", "cloud", {"endpoints": []})
    eventually(lambda: route_shares(site) == {(STATION, MODEL): {"harbor": 1}})


def test_what_a_route_matches_can_be_set(site):
    site.add_nodes("harbor")
    site.start_operator()
    models = [plans.model(pathPrefix="/v2/models/detector")]
    routing = {"stationHeader": "x-cell", "gateway": {"name": "edge"}, "hostnames": ["a.example"]}
    spec = plans.spec(0.5, nodes=["harbor"], models=models, stations=["a", "b"], routing=routing)
    spec["baseStations"][0]["headerValue"] = "0042"
    spec["baseStations"][1]["gateway"] = {"name": "own"}
    site.apply(spec)
    eventually(lambda: len(site.api.list("httproutes")) == 2)

    routes = [route["spec"] for route in site.api.list("httproutes")]
    path = {"path": {"type": "PathPrefix", "value": "/v2/models/detector"}}
    assert {route["parentRefs"][0]["name"]: route["rules"][0]["matches"] for route in routes} == {
        "edge": [path | {"headers": [{"type": "Exact", "name": "x-cell", "value": "0042"}]}],
        "own": [path],
    }
    assert all(route["hostnames"] == ["a.example"] for route in routes)
