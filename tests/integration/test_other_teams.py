"""Others' pods on the machines that plans use: they wake them, keep them on, and give way."""

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.cluster.site import taint
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    add_claim,
    apply_daemon_set,
    had_its_chance,
    machine_is,
    marked,
    node_is,
    not_ready_because,
    runs_on,
    set_load,
    settles,
    submit_pod,
)
from tests.plans import NODES

pytestmark = pytest.mark.usefixtures("safety")


def _node_of(site, pod):
    return site.api.get("pods", pod)["spec"].get("nodeName")


def test_idle_nodes_are_open_by_default_and_a_cordon_yields_as_a_real_one_would(site):
    site.add_nodes(*NODES[:2])
    on_market = {"nodeSelector": {site.node_label: "market"}}
    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=NODES[:2], idleNodes=None))
    machine_is(site, "market", "Idle")
    had_its_chance(site, operator)
    assert marked(site) == set()

    site.edit(idleNodes="PowerOff")
    node_is(site, "market", "Idle", "NotGranted")
    site.edit(idleNodes="Cordon")
    machine_is(site, "market", "Cordoned")
    submit_pod(site, "plain", **on_market)
    had_its_chance(site, operator)
    assert not _node_of(site, "plain")
    site.api.delete("pods", "plain")

    # A cluster's upgrade runs such a pod on each Node, and a DaemonSet's is one too.
    cordon = {"key": "node.kubernetes.io/unschedulable", "operator": "Exists"}
    submit_pod(site, "upgrade", tolerations=[cordon], **on_market)
    assert runs_on(site, "upgrade") == "market"
    machine_is(site, "market", "On", "OtherPods")
    eventually(lambda: site.cordoned() == {"market"})
    apply_daemon_set(site, "agent", "agent:1")
    eventually(lambda: sum(map(is_ready, site.api.list("pods", "app=agent"))) == 2)
    settles(site, "harbor", cordoned=["market"])


def test_a_pending_pod_wakes_the_one_machine_that_it_needs(site, metal3, safety):
    safety.allow_pending = True
    metal3.add(*NODES)
    volumes = add_claim(site, "data", "stadium")
    site.start_operator(command=WITHOUT_RESYNC)
    spec = plans.spec(0.5, **plans.POWER_OFF)
    spec["edgeNodes"][2]["peakWatts"] += 5000  # Or the replica would move there once it is on.
    site.apply(spec)
    eventually(lambda: metal3.off() == {"market", "stadium"})

    submit_pod(site, "too-large", gpus=5)
    submit_pod(site, "database", volumes=volumes)
    assert runs_on(site, "database") == "stadium"
    assert machine_is(site, "stadium", "On", "OtherPods")["wantedBy"] == f"{site.name}/database"
    assert metal3.switched[2:] == [("stadium", True)]

    site.api.delete("pods", "database")
    eventually(lambda: len(metal3.off()) == 2 and len(site.pods()) == 1)
    (serving,) = set(NODES) - metal3.off()
    submit_pod(site, "batch", gpus=4)
    assert runs_on(site, "batch") != serving
    site.api.delete("pods", "batch")
    eventually(lambda: len(metal3.off()) == 2)


def test_a_woken_machine_gets_its_device_plugin_and_is_kept_for_the_replica(site, metal3, safety):
    safety.allow_pending = True
    metal3.add(*NODES[:2], resources={GPU: 1})
    apply_daemon_set(site, "plugin", "plugin:1", edge_node="market")
    eventually(lambda: any(map(is_ready, site.api.list("pods", "app=plugin"))))
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=NODES[:2], **plans.POWER_OFF))
    machine_is(site, "market", "Off")
    # A graceful shutdown ends the plugin's pod, and a kubelet offers no GPU until it is back.
    site.kubectl("delete", "pods", "--selector=app=plugin", "--force")
    site.offer("market", {GPU: 0})

    set_load(site, 1.5)
    machine_is(site, "market", "Waking")
    submit_pod(site, "batch", gpus=1)
    eventually(lambda: any(map(is_ready, site.api.list("pods", "app=plugin"))))
    eventually(lambda: taint(site.node("market")))
    site.offer("market", {GPU: 1})
    settles(site, "harbor", "market", cordoned=[])
    assert not _node_of(site, "batch")


def test_which_pods_keep_a_machine_on(site, metal3):
    kept = {"disk": "mayastor-io-engine", "door": "cilium-envoy", "own": "cache"}
    rules = {"keepOnDaemonSets": ["*/cache"], "ignorePods": [f"{site.name}/filler", "*/*-traefik"]}
    metal3.install(nodes=rules)
    metal3.add("harbor", "market", *kept)
    for edge_node, name in (kept | {"market": "spare-traefik"}).items():
        apply_daemon_set(site, name, "agent:1", edge_node)
    metal3.ignored = {"filler", "instance-manager"}
    for name in metal3.ignored:
        submit_pod(site, name, nodeName=site.node_name("market"))
    labels = {"labels": {"longhorn.io/component": "instance-manager"}}
    site.api.patch("pods", "instance-manager", {"metadata": labels})
    eventually(lambda: sum(map(is_ready, site.api.list("pods"))) == 6)
    site.start_operator()
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=[*metal3.powered], **plans.POWER_OFF)))

    machine_is(site, "market", "Off")
    for edge_node, name in kept.items():
        assert name in machine_is(site, edge_node, "On", "OtherPods")["wantedBy"]
    assert metal3.switched == [("market", False)]


def test_a_pod_that_the_replica_would_preempt_is_not_in_its_way(site, safety):
    safety.allow_pending = True
    site.add_nodes("harbor", resources={GPU: 2})
    site.api.create("priorityclasses", {"metadata": {"name": site.name}, "value": 1000})
    submit_pod(site, "batch", gpus=2)
    runs_on(site, "batch")
    # It is slow to end, which the replica must not take for a refusal.
    site.api.patch("pods", "batch", {"metadata": {"finalizers": ["test.edgewatt.dev/ending"]}})
    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor"]))
    message = not_ready_because(site, "InsufficientNodes")["message"]
    assert "harbor: none of the 2 GPU shares" in message
    assert f"held by {site.name}/batch" in message

    model = plans.model()
    model["template"]["spec"]["priorityClassName"] = site.name
    site.edit(models=[model])
    eventually(lambda: "deletionTimestamp" in site.api.get("pods", "batch")["metadata"])
    had_its_chance(site, operator)
    assert not site.status()["avoided"]
    site.api.patch("pods", "batch", {"metadata": {"finalizers": None}})
    settles(site, "harbor")
