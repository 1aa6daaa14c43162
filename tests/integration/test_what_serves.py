"""What serves is not given up until something else does its work."""

import pytest
from pytest import approx

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.cluster.site import pair
from tests.integration.support.views import (
    had_its_chance,
    has_event,
    make_harbor_expensive,
    node_is,
    not_ready_because,
    pod_ids,
    route_shares,
    set_load,
    settles,
    weighted,
)
from tests.plans import COMPUTE_LIMIT, MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")
BROKEN = [plans.model(image="example.invalid/broken:2")]
SPLIT = {
    (STATION, MODEL): approx({"harbor": 1 / 2.8, "market": 1 / 2.8, "stadium": 0.8 / 2.8}, 0.01)
}


def test_old_pods_keep_their_shares_when_a_new_template_fails(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(2.8))
    settles(site, *NODES)
    site.edit(models=BROKEN, rollout={"readyTimeout": "3s"})
    eventually(lambda: len(site.status()["avoided"]) == 3)
    had_its_chance(site, operator)
    assert "ImagePullBackOff" in not_ready_because(site, "ReplicaFailed")["message"]
    assert site.serving() == {MODEL: set(NODES)}
    assert route_shares(site) == SPLIT
    nodes = site.status()["nodes"]
    assert [node["state"] for node in nodes] == ["On"] * 3
    assert [node["utilization"] for node in nodes] == approx([0.7, 0.7, 0.56], abs=0.003)


def test_a_node_that_serves_while_its_replacement_fails_is_reported_so(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    held = plans.model(pod_annotations={"held": site.node_name("market")})
    site.apply(plans.spec(0.5, models=[held]))
    settles(site, "harbor")
    make_harbor_expensive(site)
    harbor = node_is(site, "harbor", "On", "StandIn")
    assert (harbor["running"], harbor["planned"]) == ([MODEL], False)
    used = operator.scrape().by("edge_node", "node_utilization_ratio")
    assert used == {"harbor": approx(0.5 * COMPUTE_LIMIT), "market": 0, "stadium": 0}
    assert harbor["estimatedWatts"] > plans.IDLE_WATTS


def test_an_unproven_template_gets_no_gpu_that_the_demand_needs(site):
    site.add_nodes(*NODES, resources={GPU: 1})
    operator = site.start_operator()
    site.apply(plans.spec(2.8))
    settles(site, *NODES)
    before = pod_ids(site)
    site.edit(models=BROKEN)
    not_ready_because(site, "RolloutBlocked")
    had_its_chance(site, operator)
    assert (pod_ids(site), route_shares(site)) == (before, SPLIT)


def test_a_cordoned_node_serves_on_while_the_others_are_full(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(2.8))
    settles(site, *NODES)
    site.kubectl("cordon", site.node_name("harbor"), site.node_name("market"))
    node_is(site, "market", "Unusable", "CordonedByOthers")
    had_its_chance(site, operator)
    assert route_shares(site) == SPLIT
    assert "serves on" in site.condition("Degraded")["message"]
    set_load(site, 0.5)
    settles(site, "stadium")


def test_a_kubelet_restart_moves_nothing(site, metal3):
    metal3.add(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    eventually(lambda: metal3.off() == {"market", "stadium"})
    settles(site, "harbor")
    before = pod_ids(site), list(metal3.switched)

    site.offer("harbor", {GPU: 0})
    had_its_chance(site, operator, seconds=10)
    assert site.condition("Ready")["status"] == "True"
    gone = {part: {GPU: None} for part in ("capacity", "allocatable")}
    site.api.patch("nodes", f"{site.node_name('harbor')}/status", {"status": gone})
    had_its_chance(site, operator)
    site.offer("harbor", {GPU: 4})
    had_its_chance(site, operator)
    assert (pod_ids(site), metal3.switched) == before


def test_a_template_with_no_probe_gets_one_and_status_says_so(site):
    site.add_nodes("harbor")
    site.start_operator()
    probed, own = plans.model("probed"), {"httpGet": {"path": "/health", "port": 8000}}
    probed["template"]["spec"]["containers"][0]["readinessProbe"] = own
    site.apply(plans.spec(0.5, nodes=["harbor"], models=[plans.model(), probed]))
    site.wait_for("Ready")
    probes = {pair(p)[0]: p["spec"]["containers"][0]["readinessProbe"] for p in site.pods()}
    assert probes[MODEL]["tcpSocket"] == {"port": 8000}
    assert "tcpSocket" not in probes["probed"]
    assert [model.get("defaultProbe") for model in site.status()["models"]] == [True, None]
    has_event(site, "DefaultProbe", MODEL)


@pytest.mark.parametrize("shares", [4, 1], ids=["shared", "unshared"])
def test_a_renamed_model_keeps_its_path_served_throughout(site, safety, shares):
    site.add_nodes(*NODES, resources={GPU: shares})
    site.start_operator()
    fields = {"pathPrefix": "/detect", "pod_annotations": {"start-time": "3s"}}
    site.apply(plans.spec(0.5, models=[plans.model(**fields)]))
    settles(site, "harbor")
    site.apply(plans.spec(0.5, models=[plans.model("detector-v2", **fields)]))
    eventually(lambda: site.serving() == {"detector-v2": {"harbor"}})
    eventually(lambda: {model for model, _ in site.deployments()} == {"detector-v2"})

    ready, back_ends = {}, None
    for change in safety.finish():
        if change.plural == "pods":
            serves = change.item and is_ready(change.item)
            ready[change.name] = serves and change.item["metadata"]["generateName"]
        elif change.plural == "httproutes":
            (rule,) = change.item["spec"]["rules"]
            back_ends = weighted(rule)
        if back_ends is not None:
            assert back_ends
            for service in back_ends:
                assert any(pod and pod.startswith(service[:40]) for pod in ready.values()), change
