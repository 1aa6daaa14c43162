"""What a gateway refuses holds back only the replicas that it may still send requests to."""

import pytest

from tests import plans
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.integration.support import traffic
from tests.integration.support.gateways import RouteAnswers, add_gateway
from tests.integration.support.views import (
    had_its_chance,
    not_ready_because,
    shares,
)
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")
BOTH = set(NODES[:2])


def _spec(replicas, **detector):
    """Two models, which have so many replicas each whatever the demand."""
    served = {"pod_annotations": detector.pop("pod_annotations", None), "minReplicas": replicas}
    models = [plans.model(**served, **detector), plans.model("reader", **served)]
    return plans.spec(0.2, nodes=NODES[:2], models=models)


def _counts(site):
    return {model: len(nodes) for model, nodes in site.scaled_up().items()}


def _is_grpc(route):
    return "application/grpc" in str(route["spec"])


def _two_of_each(site, **detector):
    site.apply(_spec(2, **detector))
    eventually(lambda: site.serving() == {MODEL: BOTH, "reader": BOTH})


@pytest.mark.parametrize("condition", ["ResolvedRefs", "Accepted"])
def test_a_gateway_that_cannot_speak_grpc_stops_no_drain_and_no_http(site, condition):
    """NGINX Gateway Fabric 2.6 answers with the first."""
    grpc = {"hostname": "detector.example.com", "port": 8000, "grpcPort": 8001}
    site.add_nodes(*BOTH)
    add_gateway(site.cluster, site.name)
    site.start_operator()
    with RouteAnswers(site) as gateway:
        gateway.refusal, gateway.refuses = (condition, "UnsupportedProtocol"), _is_grpc
        _two_of_each(site, **grpc)
        assert "UnsupportedProtocol" in not_ready_because(site, "RouteRejected")["message"]
        (refused,) = filter(_is_grpc, site.api.list("httproutes"))
        assert len(refused["spec"]["rules"]) == 1

        site.apply(_spec(1, **grpc))
        eventually(lambda: _counts(site) == {MODEL: 1, "reader": 1})


def test_a_refused_route_holds_its_own_replicas_through_a_restart_and_no_others(site):
    host = {"hostname": "detector.example.com"}
    site.add_nodes(*BOTH)
    add_gateway(site.cluster, site.name)
    operator = site.start_operator()
    with RouteAnswers(site) as gateway:
        site.apply(_spec(2, **host) | {"forecast": plans.forecast(1.5)})
        eventually(lambda: shares(site)[STATION, MODEL].keys() == BOTH)
        eventually(lambda: _counts(site) == {MODEL: 2, "reader": 2})
        site.wait_for("RoutesAccepted")

        gateway.refuses = lambda route: route["spec"]["hostnames"]
        gateway.refusal = "Accepted", "NoMatchingListenerHostname"
        site.apply(_spec(1, **host))
        eventually(lambda: _counts(site)["reader"] == 1)
        assert len(shares(site)[STATION, MODEL]) == 1
        assert operator.terminate() == 0
        had_its_chance(site, site.start_operator())
        assert _counts(site) == {MODEL: 2, "reader": 1}

        gateway.refusal = None
        eventually(lambda: _counts(site) == {MODEL: 1, "reader": 1})


def test_a_removed_model_is_not_stopped_until_the_gateway_has_dropped_its_rule(site):
    site.add_nodes(*BOTH)
    add_gateway(site.cluster, site.name)
    operator = site.start_operator()
    with RouteAnswers(site) as gateway:
        site.apply(_spec(1))
        site.wait_for("Ready")
        gateway.refusal = "Accepted", "GatewayNotProgrammed"
        site.apply(plans.spec(0.2, nodes=NODES[:2]))
        eventually(lambda: len(site.api.list("httproutes")[0]["spec"]["rules"]) == 1)
        had_its_chance(site, operator)
        assert "reader" in site.scaled_up()

        gateway.refusal = None
        eventually(lambda: "reader" not in site.scaled_up())


@in_network_namespace
def test_a_back_end_that_the_gateway_refuses_stops_no_other_model_of_its_route(site, gateway):
    def spec(replicas):
        raw = _spec(replicas, cloudBackend={"name": "cloud"}, pod_annotations=traffic.SERVED)
        raw["baseStations"].append({"name": "far", "cloudLatencyMs": 40, "latencyMs": {}})
        raw["rollout"] = {"drainTime": "5s"}
        return raw

    site.add_nodes(*BOTH)
    port = {"port": 80, "appProtocol": "example.com/unknown"}
    cloud = {"type": "ExternalName", "externalName": "cloud.invalid", "ports": [port]}
    site.api.create("services", {"metadata": {"name": "cloud"}, "spec": cloud})
    operator = site.start_operator()
    with traffic.back_ends(site):
        site.apply(spec(2))
        eventually(lambda: site.serving() == {MODEL: BOTH, "reader": BOTH})
        print(not_ready_because(site, "RouteRejected")["message"])
        with traffic.steady_load(gateway, [("far", "reader")], per_second=20) as answers:
            site.apply(spec(1))
            eventually(lambda: len(site.serving()["reader"]) == 1)
            had_its_chance(site, operator)
    assert [answer.failure for answer in answers if answer.failure] == []
    assert _counts(site) == {MODEL: 2, "reader": 1}
