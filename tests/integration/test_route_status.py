"""What a gateway says of the routes shows in the plan's conditions, and holds back drains."""

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.gateways import RouteAnswers, add_gateway
from tests.integration.support.views import (
    had_its_chance,
    has_event,
    not_ready_because,
    route_shares,
    set_load,
    settles,
)
from tests.plans import MODEL, NODES, STATION


def test_a_plan_that_names_no_gateway_and_has_none_is_ready_and_drains(site, safety):
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market")
    routes = site.wait_for("RoutesAccepted", "False")
    assert routes["reason"] == "GatewayMissing"
    assert "only the ConfigMap" in routes["message"]
    set_load(site, 0.5)
    settles(site, "harbor")
    assert not site.condition("Degraded")


def test_a_missing_gateway_and_a_route_that_is_not_accepted_are_named(site):
    site.add_nodes("harbor")
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor"], routing={"gateway": {"name": "edge"}}))
    assert (
        f"{site.name}/edge does not exist" in not_ready_because(site, "GatewayMissing")["message"]
    )

    add_gateway(site.cluster, site.name, name="edge")
    site.patch_node("harbor", metadata={"annotations": {"poked": "yes"}})
    not_ready_because(site, "RoutePending")
    with RouteAnswers(site) as gateway:
        for gateway.refusal in (
            ("Accepted", "NotAllowedByListeners"),
            ("ResolvedRefs", "BackendNotFound"),
        ):
            eventually(lambda: gateway.refusal[1] in site.condition("RoutesAccepted")["message"])
            not_ready_because(site, "RouteRejected")
        has_event(site, "RouteRejected")
        gateway.refusal = None
        site.wait_for("RoutesAccepted")
        site.wait_for("Ready")


def test_a_drain_begins_only_when_the_gateway_has_taken_the_new_weights(site, safety):
    site.add_nodes(*NODES)
    add_gateway(site.cluster, site.name)
    operator = site.start_operator()
    with RouteAnswers(site) as gateway:
        site.apply(plans.spec(1.5))
        settles(site, "harbor", "market")
        site.wait_for("RoutesAccepted")

        gateway.stalled = True
        set_load(site, 0.5)
        eventually(lambda: route_shares(site) == {(STATION, MODEL): {"harbor": 1}})
        had_its_chance(site, operator)
        assert site.serving() == {MODEL: {"harbor", "market"}}

        gateway.stalled = False
        settles(site, "harbor")
