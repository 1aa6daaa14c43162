"""A plan with only the required fields works."""

from tests import plans
from tests.integration.support.views import node_is, route_shares, settles
from tests.plans import MODEL, STATION


def test_the_smallest_plan_under_an_operator_outside_a_pod(site):
    site.add_nodes("harbor")
    site.operator_namespace = site.name
    operator = site.start_operator(env={"POD_NAMESPACE": ""})
    template = {"spec": {"containers": [{"name": "server", "image": "example.invalid/server:1"}]}}
    model = {"name": MODEL, "gopPerRequest": 1, "memoryMB": 1, "targetLatencyMs": 50}
    site.apply(
        {
            "edgeNodes": [{"name": "harbor", "gops": 1000, "gpuMemoryMB": 16000}],
            "models": [model | {"template": template}],
            "baseStations": [{"name": STATION, "cloudLatencyMs": 90, "latencyMs": {"harbor": 5}}],
            "forecast": plans.forecast(1, slot=900),
        }
    )
    settles(site, "harbor")

    assert route_shares(site) == {(STATION, MODEL): {"harbor": 1}}
    assert site.api.list("services")[0]["spec"]["ports"][0]["port"] == 8000
    assert node_is(site, "harbor", "On", "MinReplicas")["wattsAssumed"]
    metrics = operator.scrape()
    assert metrics.value("node_watts_assumed") == 1
    assert metrics.value("slot_duration_seconds") == 900
    assert site.api.get("leases", "edgewatt")["spec"]["holderIdentity"]
