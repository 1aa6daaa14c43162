"""Kubernetes Nodes, and other people's pods on them, as the core's facts."""

from collections.abc import Sequence

from edgewatt.api.base import NEVER_POWER_OFF, epoch
from edgewatt.api.gpu import requested_shares
from edgewatt.cluster.client import Object
from edgewatt.cluster.marks import read_marks
from edgewatt.cluster.objects import (
    annotations_of,
    condition,
    deleting,
    is_ready,
    labels_of,
    name_of,
)
from edgewatt.cluster.settings import Settings
from edgewatt.core.observed import Node, OtherPod, PowerReading

_CONTROL_PLANE = {"node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master"}
_BEING_REMOVED = {"ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted"}


def read_node(
    node: Object,
    settings: Settings,
    reading: PowerReading,
    other_pods: Sequence[OtherPod] | None = (),
) -> Node:
    labels, marks = labels_of(node), read_marks(node)
    opt_out = (labels | annotations_of(node)).get(NEVER_POWER_OFF, "false")
    return Node(
        name=name_of(node),
        edge_node=labels.get(settings.node_label),
        ready=is_ready(node),
        heartbeat=str(condition(node, "Ready").get("lastHeartbeatTime", "")),
        allocatable=_allocatable(node),
        other_pods=None if other_pods is None else tuple(other_pods),
        created_at=epoch(node["metadata"]["creationTimestamp"]),
        deleting=deleting(node),
        being_removed=any(t["key"] in _BEING_REMOVED for t in node["spec"].get("taints", [])),
        control_plane=bool(_CONTROL_PLANE & labels.keys()),
        runs_operator=name_of(node) == settings.own_node,
        never_power_off=opt_out.lower() != "false",
        foreign_cordon=marks.foreign_cordon,
        marks=marks.marks,
        marked_by=marks.plan,
        marked_timeout=marks.power_timeout,
        reading=reading,
    )


def read_other_pod(pod: Object, resource: str) -> OtherPod:
    owners = pod["metadata"].get("ownerReferences", [])
    return OtherPod(
        name=f"{pod['metadata']['namespace']}/{name_of(pod)}",
        requests=requested_shares(pod["spec"], resource),
        daemon=any(owner["kind"] == "DaemonSet" for owner in owners),
    )


def _allocatable(node: Object) -> dict[str, int]:
    """Extended resources, which are whole numbers; Kubernetes writes 1000 as 1k."""
    amounts = {
        kind: str(amount).replace("k", "000")
        for kind, amount in node.get("status", {}).get("allocatable", {}).items()
    }
    return {kind: int(amount) for kind, amount in amounts.items() if amount.isdecimal()}
