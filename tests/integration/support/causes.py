"""Things that other people do to the node `harbor`, after which its replica must move.

Each is a generator. It prepares the site and the model, yields, and then makes the change.
"""

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    FOREIGN_POD,
    run_foreign_pod,
    set_quota,
    set_ready,
    settles,
)
from tests.plans import NODES

CAUSES = {}


def cause(reason):
    """`reason` is the one that status then gives for the node; None if the node is not at fault."""

    def register(function):
        CAUSES[function.__name__.replace("_", " ")] = function, reason
        return function

    return register


def serve_until(site, function, **operator):
    """Once the model serves on harbor, returns a function that makes the change."""
    site.add_nodes(*NODES)
    site.start_operator(**operator)
    model = plans.model()
    steps = function(site, model)
    next(steps)
    site.apply(plans.spec(0.5, models=[model]))
    settles(site, "harbor", cordoned=NODES[1:])
    return lambda: next(steps, None)


def _evict(site):
    """As a kubelet or a descheduler would."""
    (pod,) = site.pods()
    site.api.delete("pods", pod["metadata"]["name"])


def _server(model):
    return model["template"]["spec"]["containers"][0]


@cause("Tainted")
def a_taint_that_evicts(site, _model):
    yield
    site.patch_node("harbor", spec={"taints": [{"key": "team", "effect": "NoExecute"}]})


@cause("Tainted")
def disk_pressure(site, _model):
    yield
    conditions = [
        each | {"status": "True"} if each["type"] == "DiskPressure" else each
        for each in site.node("harbor")["status"]["conditions"]
    ]
    change = {"status": {"conditions": conditions}}
    site.api.patch("nodes", f"{site.node_name('harbor')}/status", change)


@cause("NoRoom")
def a_pod_that_preempts_for_ram(site, model):
    _server(model)["resources"] = {"requests": {"memory": "8Gi"}}
    priority = {"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "value": 1000}
    site.cluster.apply(priority | {"metadata": {"name": "test-urgent"}})
    yield
    large = {"name": "main", "image": "example.invalid/other:1"}
    large["resources"] = {"requests": {"memory": "510Gi"}}
    spec = {"containers": [large], "nodeSelector": {site.node_label: "harbor"}}
    spec["priorityClassName"] = "test-urgent"
    site.api.create("pods", {"metadata": {"name": "urgent"}, "spec": spec})


@cause("NoRoom")
def no_place_for_one_more_pod(site, _model):
    site.offer("harbor", {"pods": 1})
    yield
    run_foreign_pod(site, "harbor")
    _evict(site)


@cause("NotSelected")
def a_label_that_the_template_needs_is_lost(site, model):
    term = {"matchExpressions": [{"key": "retired", "operator": "DoesNotExist"}]}
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
    model["template"]["spec"]["affinity"] = {"nodeAffinity": required}
    yield
    site.patch_node("harbor", metadata={"labels": {"retired": "yes"}})
    _evict(site)


@cause(None)
def an_anti_affinity_that_only_the_scheduler_weighs(site, model):
    term = {"labelSelector": {"matchLabels": {"noisy": "yes"}}, "topologyKey": site.node_label}
    required = {"requiredDuringSchedulingIgnoredDuringExecution": [term]}
    model["template"]["spec"]["affinity"] = {"podAntiAffinity": required}
    yield
    run_foreign_pod(site, "harbor")
    site.api.patch("pods", FOREIGN_POD, {"metadata": {"labels": {"noisy": "yes"}}})
    _evict(site)


@cause(None)
def a_pod_that_stops_being_ready(site, _model):
    yield
    set_ready(site, site.pods()[0], False)


@cause("NotReady")
def a_dead_node_under_a_quota_of_one_gpu(site, _model):
    set_quota(site, 1)
    yield
    site.set_kubelet("harbor", running=False)
    eventually(lambda: not is_ready(site.node("harbor")), every=0.02)


@cause("Maintenance")
def maintenance(site, _model):
    yield
    site.patch_node("harbor", metadata={"annotations": {"edgewatt.dev/maintenance": "true"}})


@cause("CordonedByOthers")
def a_cordon(site, _model):
    yield
    site.patch_node("harbor", spec={"unschedulable": True})
