"""Kubernetes Nodes, and other people's pods on them, as the core's facts."""

import re
from collections.abc import Collection, Sequence

from edgewatt.api.base import Object, epoch
from edgewatt.api.template import amounts, pod_requests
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
from edgewatt.core.observed import Lease, Node, OtherPod, PowerReading, Taint

MIRROR = "kubernetes.io/config.mirror"  # on the API's copy of a static pod
_CONTROL_PLANE = re.compile(r"(.*-)?(etcd|kube-(apiserver|controller-manager|scheduler))")


def read_node(
    node: Object,
    settings: Settings,
    reading: PowerReading,
    other_pods: Sequence[OtherPod] | None = (),
    lease: Lease | None = None,
) -> Node:
    labels, marks, taints = labels_of(node), read_marks(node), node["spec"].get("taints") or []
    return Node(
        name=name_of(node),
        edge_node=labels.get(settings.node_label),
        ready=is_ready(node),
        heartbeat=str(condition(node, "Ready").get("lastHeartbeatTime", "")),
        lease=lease,
        labels=labels,
        annotations=annotations_of(node),
        taints=tuple(Taint(each["key"], each["effect"], each.get("value", "")) for each in taints),
        allocatable=amounts(node.get("status", {}).get("allocatable")),
        other_pods=None if other_pods is None else tuple(other_pods),
        created_at=epoch(node["metadata"]["creationTimestamp"]),
        deleting=deleting(node),
        runs_operator=name_of(node) == settings.own_node,
        foreign_cordon=marks.foreign_cordon,
        marks=marks.marks,
        marked_by=marks.plan,
        marked_timeout=marks.power_timeout,
        reading=reading,
    )


def read_other_pod(pod: Object, updating: Collection[tuple[str, str]]) -> OtherPod:
    """`updating` are the DaemonSets that are in a rolling update."""
    namespace, owners = pod["metadata"]["namespace"], pod["metadata"].get("ownerReferences") or []
    daemon_set = next((each["name"] for each in owners if each["kind"] == "DaemonSet"), None)
    return OtherPod(
        name=f"{namespace}/{name_of(pod)}",
        requests=pod_requests(pod["spec"]),
        daemon=daemon_set is not None or MIRROR in annotations_of(pod),
        updating=f"{namespace}/{daemon_set}" if (namespace, daemon_set) in updating else "",
        control_plane=_is_control_plane(pod),
    )


def _is_control_plane(pod: Object) -> bool:
    """Each distribution names its programs somewhere else: in a label, a container or an image."""
    labels, containers = labels_of(pod), pod["spec"].get("containers", [])
    names = [labels.get(key, "") for key in ("component", "k8s-app")]
    names += [name_of(pod).removesuffix(f"-{pod['spec'].get('nodeName')}")]
    names += [each["name"] for each in containers]
    names += [re.split("[:@]", each.get("image", "").rpartition("/")[2])[0] for each in containers]
    return labels.get("tier") == "control-plane" or any(map(_CONTROL_PLANE.fullmatch, names))
