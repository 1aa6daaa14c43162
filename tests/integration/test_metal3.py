"""Powering off through BareMetalHosts, and the rules of power that hold for every driver."""

import time

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU, KUBELET_LABEL
from tests.cluster.processes import eventually
from tests.integration.support.background import Background
from tests.integration.support.views import (
    FOREIGN_POD,
    apply_daemon_set,
    delete_plan,
    had_its_chance,
    has_event,
    marked,
    node_is,
    run_foreign_pod,
    set_load,
    settles,
)
from tests.plans import IDLE_WATTS, MODEL, NODES

pytestmark = pytest.mark.usefixtures("safety")


def test_a_host_is_set_offline_or_under_cluster_api_held_off(site, metal3):
    metal3.add(*NODES)
    site.api.patch(
        "baremetalhosts", "stadium", {"spec": {"consumerRef": {"kind": "Metal3Machine"}}}
    )
    metal3.stuck.add("market")
    operator = site.start_operator()
    site.apply(plans.spec(0.5, **plans.POWER_OFF))

    node_is(site, "stadium", "Off")
    # Cluster API would set `online` back to true.
    assert metal3.host("stadium")["spec"]["online"] is True
    eventually(lambda: metal3.host("market")["spec"]["online"] is False)
    node_is(site, "market", "Stopping")
    had_its_chance(site, operator)
    saved = operator.scrape().by("edge_node", "node_saved_energy_joules_total")
    assert saved["market"] == 0
    assert saved["stadium"] > IDLE_WATTS

    metal3.stuck.clear()
    node_is(site, "market", "Off")
    delete_plan(site)
    eventually(lambda: metal3.off() == set())
    assert site.cordoned() == marked(site) == set()
    assert not metal3.host("stadium")["metadata"].get("annotations")


def test_a_host_that_metal3_would_not_switch_stays_usable_and_its_error_is_reported(site, metal3):
    metal3.add("harbor", "detached", "paused", "failed")
    for state in ("detached", "paused"):
        notes = {f"baremetalhost.metal3.io/{state}": ""}
        site.api.patch("baremetalhosts", state, {"metadata": {"annotations": notes}})
    error = {"operationalStatus": "error", "errorMessage": "the BMC refused the login"}
    site.api.patch("baremetalhosts", "failed/status", {"status": error})
    site.start_operator()
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=list(metal3.powered), **plans.POWER_OFF)))

    causes = {"detached": "is detached", "paused": "is paused", "failed": error["errorMessage"]}
    for name, cause in causes.items():
        assert cause in node_is(site, name, "Idle", "PowerDriverError")["message"]
    set_load(site, 3.5)
    settles(site, *metal3.powered)
    assert metal3.switched == []


def test_a_host_is_switched_only_in_a_state_in_which_metal3_follows_online(site, metal3):
    ignored = {"unmanaged": "unmanaged", "stale": "unmanaged", "inspecting": "inspecting"}
    metal3.add("harbor", *ignored, "deleted", "external")
    for name, state in (ignored | {"external": "externally provisioned"}).items():
        status = {"provisioning": {"state": state}}
        site.api.patch("baremetalhosts", f"{name}/status", {"status": status})
    site.api.patch("baremetalhosts", "deleted", {"metadata": {"finalizers": ["metal3.io/test"]}})
    site.api.delete("baremetalhosts", "deleted")
    # Metal3 never reads an unmanaged host's power, so one that runs may well say that it is off.
    metal3.unmanaged.add("stale")
    site.api.patch("baremetalhosts", "stale", {"spec": {"online": False}})
    site.api.patch("baremetalhosts", "stale/status", {"status": {"poweredOn": False}})
    site.start_operator()
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=list(metal3.powered), **plans.POWER_OFF)))

    for name, state in (ignored | {"deleted": "being deleted"}).items():
        assert f"is {state}" in node_is(site, name, "Idle", "PowerDriverError")["message"]
    node_is(site, "external", "Off")
    set_load(site, 5.5)
    settles(site, *metal3.powered)
    assert metal3.switched == [("external", False), ("external", True)]
    metal3.unmanaged.add("deleted")
    site.api.patch("baremetalhosts", "deleted", {"metadata": {"finalizers": None}})


class StaleReady(Background):
    """A Node goes on reading Ready after its power is cut. This renews its Lease, so that lasts."""

    def __init__(self, site, edge_node):
        self._site, self._edge_node = site, edge_node

    def tick(self):
        metadata = self._site.node(self._edge_node)["metadata"]
        if KUBELET_LABEL not in metadata["labels"]:
            renewal = {"spec": {"renewTime": plans.stamp(time.time()).replace("Z", ".000000Z")}}
            self._site.cluster.api("kube-node-lease").patch("leases", metadata["name"], renewal)


def test_waking_waits_for_a_fresh_ready_and_then_for_the_gpu(site, metal3):
    metal3.add("harbor", "market")
    metal3.cannot_boot.add("market")
    operator = site.start_operator()
    with StaleReady(site, "market"):
        site.apply(plans.spec(0.5, nodes=NODES[:2], **plans.POWER_OFF))
        eventually(lambda: metal3.off() == {"market"})

        set_load(site, 1.5)
        eventually(lambda: is_ready(site.node("market")) and metal3.off() == set())
        had_its_chance(site, operator)
        assert is_ready(site.node("market"))
        node_is(site, "market", "Waking")
        assert site.cordoned() == {"market"}

    site.offer("market", {GPU: 0})
    metal3.cannot_boot.clear()

    def has_booted():
        node = site.node("market")
        assert KUBELET_LABEL in node["metadata"]["labels"]
        assert is_ready(node)

    eventually(has_booted)
    had_its_chance(site, operator)
    node_is(site, "market", "Waking")
    assert site.scaled_up() == {MODEL: {"harbor"}}

    site.offer("market", {GPU: 4})
    settles(site, "harbor", "market", cordoned=[])


def test_a_node_that_fails_to_wake_is_planned_around(site, metal3):
    metal3.add(*NODES)
    metal3.cannot_boot.add("market")
    operator = site.start_operator()
    spec = plans.spec(0.5, **plans.POWER_OFF)
    spec["edgeNodes"][1]["bootTime"] = "5s"
    site.apply(spec)
    eventually(lambda: metal3.off() == {"market", "stadium"})

    set_load(site, 1.5)
    node_is(site, "market", "Unusable", "WakeFailed")
    settles(site, "harbor", "stadium")
    has_event(site, "WakeFailed", "market")
    assert operator.scrape().value("node_wake_failed", edge_node="market") == 1

    metal3.cannot_boot.clear()
    settles(site, "harbor", "market")
    assert operator.scrape().value("node_wake_failed") == 0


def test_nodes_that_must_stay_on_do_and_status_names_the_blocker(site, metal3):
    blockers = {"control": "ControlPlane", "own": "RunsOperator", "opted": "OptedOut"}
    blockers |= {"shared": "OtherPods"}
    metal3.add("harbor", "own", "shared", "daemons")
    metal3.add("control", labels={"node-role.kubernetes.io/control-plane": ""})
    metal3.add("opted", annotations={"edgewatt.dev/never-power-off": "true"})
    run_foreign_pod(site, "shared")
    apply_daemon_set(site, "exporter", "exporter:1", edge_node="daemons")
    eventually(lambda: any(map(is_ready, site.api.list("pods", "app=exporter"))))
    operator = site.start_operator(env={"NODE_NAME": site.node_name("own")})
    site.apply(
        plans.first_is_best(
            plans.spec(0.5, nodes=["harbor", *blockers, "daemons"], **plans.POWER_OFF)
        )
    )

    node_is(site, "daemons", "Off")
    had_its_chance(site, operator)
    for name, reason in blockers.items():
        node_is(site, name, "Idle", reason)
    assert f"{site.name}/{FOREIGN_POD}" in site.node_status("shared")["message"]
    assert metal3.switched == [("daemons", False)]

    site.api.delete("pods", FOREIGN_POD)
    node_is(site, "shared", "Off")


def test_a_machine_that_cannot_sleep_is_used_so_that_a_leaner_one_can(site, metal3):
    metal3.add("harbor", "market")
    run_foreign_pod(site, "market")
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=NODES[:2], **plans.POWER_OFF))
    settles(site, "market")
    node_is(site, "harbor", "Off")
