"""Where the real scheduler puts the chart's pods, when every worker is an edge node."""

import pytest

from edgewatt.api.base import TAINT
from tests.cluster.api import is_ready
from tests.cluster.installation import render_chart
from tests.cluster.processes import PATIENCE, eventually
from tests.cluster.site import SITE_LABEL
from tests.plans import NODES

CONTROL_PLANE = "node-role.kubernetes.io/control-plane"


def _deploy(site, **values):
    """The chart's Deployment and disruption budget, kept to the site's Nodes."""
    values |= {"nodes": {"label": site.node_label}, "nodeSelector": {SITE_LABEL: site.name}}
    objects = render_chart(site.cluster, site.name, values | {"grants": {"powerOff": ["*"]}})
    kinds = ("ServiceAccount", "Deployment", "PodDisruptionBudget")
    site.cluster.apply(*(item for item in objects if item["kind"] in kinds))


def _running_on(site):
    """The Nodes of the two replicas, once both are Ready."""

    def placed():
        ready = list(filter(is_ready, site.api.list("pods")))
        assert len(ready) == 2
        return {pod["spec"]["nodeName"].removeprefix(f"{site.name}-") for pod in ready}

    return eventually(placed)


def _cordon(site, *edge_nodes):
    for name in edge_nodes:
        site.patch_node(
            name, spec={"taints": [{"key": TAINT, "value": "idle", "effect": "NoSchedule"}]}
        )


@pytest.mark.parametrize("values", [{}, {"tolerations": [{"key": "mine", "operator": "Exists"}]}])
def test_they_run_on_a_tainted_control_plane(site, values):
    site.add_nodes(*NODES)
    site.cluster.add_node(site.node_name("core"), {SITE_LABEL: site.name, CONTROL_PLANE: ""})
    site.patch_node("core", spec={"taints": [{"key": CONTROL_PLANE, "effect": "NoSchedule"}]})
    _deploy(site, **values)
    assert _running_on(site) == {"core"}


def test_with_only_edge_nodes_they_spread_and_leave_a_dead_one_for_a_cordoned_one(site):
    site.add_nodes(*NODES)
    _cordon(site, "market", "stadium")
    _deploy(site)
    dead, other = sorted(_running_on(site))
    site.set_kubelet(dead, running=False)
    eventually(lambda: _running_on(site) == set(NODES) - {dead})
    assert other in _running_on(site)


def test_a_drain_finishes_and_its_pod_does_not_come_back(site):
    site.add_nodes(*NODES)
    _deploy(site)
    drained = min(_running_on(site))
    drain = ("drain", site.node_name(drained), "--delete-emptydir-data", "--ignore-daemonsets")
    site.kubectl(*drain, f"--timeout={PATIENCE}s")
    assert _running_on(site) == set(NODES) - {drained}
