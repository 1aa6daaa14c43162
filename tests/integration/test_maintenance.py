"""edgewatt stays out of the way of those who look after the Nodes."""

import pytest

from tests import plans
from tests.cluster.processes import PATIENCE, eventually
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    apply_daemon_set,
    delete_plan,
    had_its_chance,
    machine_is,
    marked,
    node_is,
    set_load,
    settles,
)
from tests.plans import NODES

pytestmark = pytest.mark.usefixtures("safety")
DRIVER_STATE = "nvidia.com/gpu-driver-upgrade-state"
SIGNS = {
    "ours": ("annotations", "edgewatt.dev/maintenance", "true"),
    "kured": ("annotations", "weave.works/kured-reboot-in-progress", "2026-01-01T00:00:00Z"),
    "nvidia": ("labels", DRIVER_STATE, "pod-restart-required"),
}


def _two_asleep(site, metal3, **options):
    metal3.add(*NODES)
    operator = site.start_operator(**options)
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    for name in ("market", "stadium"):
        node_is(site, name, "Off")
    return operator


def test_a_node_that_is_worked_on_is_woken_and_kept_on(site, metal3):
    _two_asleep(site, metal3)
    for part, key, value in SIGNS.values():
        site.patch_node("market", metadata={part: {key: value}})
        eventually(lambda: "it is kept on" in node_is(site, "market", "Unusable")["message"])
        assert key in machine_is(site, "market", "On", "Maintenance")["message"]
        assert "market" not in metal3.off() | site.cordoned()
        site.patch_node("market", metadata={part: {key: None}})
        node_is(site, "market", "Off")


def test_a_drain_wakes_a_sleeper_and_is_undone_by_neither_a_peak_nor_a_deletion(site, metal3):
    _two_asleep(site, metal3)
    site.kubectl("drain", site.node_name("market"))
    machine_is(site, "market", "On", "CordonedByOthers")
    set_load(site, 2.5)
    settles(site, "harbor", "stadium", cordoned=["market"])
    delete_plan(site)
    assert (site.cordoned(), marked(site), metal3.off()) == ({"market"}, set(), set())


def test_no_node_sleeps_while_drivers_await_an_upgrade(site, metal3):
    _two_asleep(site, metal3, command=WITHOUT_RESYNC)
    site.patch_node("harbor", metadata={"labels": {DRIVER_STATE: "upgrade-required"}})
    settles(site, "harbor", cordoned=[])
    node_is(site, "market", "Idle", "DriverUpgrade")
    site.patch_node("harbor", metadata={"labels": {DRIVER_STATE: "upgrade-done"}})
    eventually(lambda: metal3.off() == {"market", "stadium"})


def test_sleepers_are_woken_for_a_daemon_sets_update_and_sleep_again(site, metal3):
    def agent(image):
        apply_daemon_set(site, "agent", image)
        site.kubectl("rollout", "status", "daemonset/agent", f"--timeout={PATIENCE}s")

    metal3.add(*NODES)
    agent("agent:1")
    site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    eventually(lambda: site.api.get("daemonsets", "agent")["status"]["numberReady"] == 1)

    agent("agent:2")
    eventually(lambda: metal3.off() == {"market", "stadium"})
    assert len(metal3.switched) == 6


def test_a_pod_that_a_graceful_shutdown_ends_is_no_update(site, metal3):
    metal3.add(*NODES)
    apply_daemon_set(site, "agent", "agent:1", tolerations=[{"operator": "Exists"}])
    eventually(lambda: len(site.api.list("pods", "app=agent")) == 3)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    for name in ("market", "stadium"):
        node_is(site, name, "Off")

    # A kubelet that is shutting down turns each new pod away. A full quota has the same effect.
    site.api.create("resourcequotas", {"metadata": {"name": "full"}, "spec": {"hard": {"pods": 0}}})
    eventually(lambda: site.api.get("resourcequotas", "full")["status"].get("hard"))
    on = {pod["spec"]["nodeName"]: pod for pod in site.api.list("pods", "app=agent")}
    site.kubectl("delete", "pod", on[site.node_name("market")]["metadata"]["name"], "--force")
    eventually(lambda: site.api.get("daemonsets", "agent")["status"]["updatedNumberScheduled"] == 2)
    had_its_chance(site, operator)
    assert sorted(metal3.switched) == [("market", False), ("stadium", False)]


def test_the_control_plane_is_never_powered_off_but_other_static_pods_are(site, metal3):
    kept = {
        "k3s": {"labels": {"node-role.kubernetes.io/etcd": "true"}},
        "microk8s": {"labels": {"node.kubernetes.io/microk8s-controlplane": "microk8s"}},
        "rke2": {},
    }
    metal3.add("harbor", "market", *kept)
    for name, metadata in kept.items():
        site.patch_node(name, metadata=metadata)
    for name, image in (("market", "nginx:1"), ("rke2", "rancher/hardened-etcd:v3")):
        metadata = {"name": name, "annotations": {"kubernetes.io/config.mirror": "hash"}}
        spec = {"nodeName": site.node_name(name), "containers": [{"name": "p", "image": image}]}
        pod = {"metadata": metadata, "spec": spec}
        site.cluster.api(site.operator_namespace).create("pods", pod)
    operator = site.start_operator()
    site.apply(
        plans.first_is_best(plans.spec(0.5, nodes=["harbor", "market", *kept], **plans.POWER_OFF))
    )
    node_is(site, "market", "Off")
    for name in kept:
        node_is(site, name, "Idle", "ControlPlane")
    had_its_chance(site, operator)
    assert metal3.switched == [("market", False)]
