"""Read a snapshot's Deployments and pods as the rollout's replicas."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from edgewatt.api.base import EDGE_NODE_LABEL, MODEL_LABEL
from edgewatt.api.gpu import requested_shares
from edgewatt.cluster.client import Object
from edgewatt.cluster.manifests import MEMORY_MB, MODEL_NAME, Manifests, port_of, revision_of
from edgewatt.cluster.objects import (
    annotations_of,
    condition,
    deleting,
    is_ready,
    labels_of,
    name_of,
)
from edgewatt.cluster.owner import label_value
from edgewatt.cluster.snapshot import Snapshot, ready_endpoints
from edgewatt.rollout.state import MEMORY, Load, Pair, Replica

ALL_SHARES = "shares"  # of every kind together, which `gpuShares` limits
UNSCHEDULED = "is not scheduled"


@dataclass
class Workload:
    """What exists of one model on one edge node."""

    name: str
    deployment: Object | None = None
    service: Object | None = None
    pods: list[Object] = field(default_factory=list)

    @property
    def running(self) -> bool:
        live = self.deployment
        return live is not None and not deleting(live) and live["spec"]["replicas"] > 0

    @property
    def orphaned(self) -> bool:
        """Its pods have lost their Deployment. The one that is put back adopts them."""
        return self.deployment is None and not all(map(deleting, self.pods))

    @property
    def template(self) -> Object:
        return self.deployment["spec"]["template"] if self.deployment else {}

    @property
    def trouble(self) -> str:
        """Why no pod of the Deployment's template is ready, as Kubernetes tells it."""
        for pod in self.pods:
            if revision_of(pod) == revision_of(self.template) and not deleting(pod):
                return _pod_trouble(pod)
        refused = condition(self.deployment or {}, "ReplicaFailure")
        return str(refused.get("message", "it has no pod yet"))


def replica_load(memory_mb: float, shares: dict[str, int]) -> Load:
    return {MEMORY: memory_mb, ALL_SHARES: sum(shares.values()), **shares}


def find_workloads(snapshot: Snapshot, manifests: Manifests) -> dict[Pair, Workload]:
    """Objects are told apart by the selector, which no edit can change."""
    owner = manifests.owner
    models = {label_value(name): name for name in manifests.models}
    for deployment in snapshot.deployments:
        if name := annotations_of(deployment).get(MODEL_NAME):
            models.setdefault(label_value(name), name)

    def pair_of(labels: dict[str, str]) -> Pair:
        model = labels.get(MODEL_LABEL, "")
        return Pair(models.get(model, model), labels.get(EDGE_NODE_LABEL, ""))

    workloads: dict[Pair, Workload] = {}
    for deployment in snapshot.deployments:
        pair = pair_of(deployment["spec"]["selector"].get("matchLabels", {}))
        if name_of(deployment) == owner.child_name(*pair):
            workloads[pair] = Workload(name_of(deployment), deployment)
    for pod in snapshot.pods:
        pair = pair_of(labels_of(pod))
        if pair not in workloads:
            workloads[pair] = Workload(owner.child_name(*pair))
        workloads[pair].pods.append(pod)
    for workload in workloads.values():
        workload.service = snapshot.services.get(workload.name)
    return workloads


def read_replicas(
    snapshot: Snapshot, manifests: Manifests, workloads: dict[Pair, Workload]
) -> dict[Pair, Replica]:
    """Without their clocks. A pod serves once a gateway can find it and its Node is Ready."""
    endpoints = ready_endpoints(snapshot.endpoint_slices)
    listed = {endpoint.get("targetRef", {}).get("uid") for endpoint in endpoints}
    ready_nodes = {name for name, node in snapshot.nodes.items() if is_ready(node)}
    serving = {
        pod["metadata"]["uid"]
        for pod in snapshot.pods
        if is_ready(pod) and not deleting(pod) and pod["spec"].get("nodeName") in ready_nodes
    } & listed
    return {pair: _replica(pair, each, manifests, serving) for pair, each in workloads.items()}


def _replica(pair: Pair, workload: Workload, manifests: Manifests, serving: set[str]) -> Replica:
    live = [pod for pod in workload.pods if not deleting(pod)]
    ready = [pod for pod in live if pod["metadata"]["uid"] in serving and workload.service]
    revision = revision_of(workload.template)
    current = swappable = True
    if workload.deployment and pair in manifests:
        wanted = manifests.template(pair)
        current = revision == revision_of(wanted)
        swappable = port_of(workload.template) == port_of(wanted)

    lasting = live
    if workload.running and all(revision_of(pod) != revision for pod in live):
        lasting = [*live, workload.template]  # the pod that is about to be made
    terminating = [pod for pod in workload.pods if deleting(pod)]
    memory = _memory_mb(pair, workload, manifests, current)
    resource = manifests.resources.get(pair.node, "")

    def load(pods: list[Object]) -> Load:
        return _sum(replica_load(memory, requested_shares(pod["spec"], resource)) for pod in pods)

    return Replica(
        running=workload.running,
        current=current,
        serving=bool(ready) and (workload.running or workload.orphaned),
        updated=workload.running and current and any(revision_of(p) == revision for p in ready),
        surging=workload.orphaned or (workload.running and len(lasting) > 1),
        swappable=swappable,
        held=load(lasting + terminating),
        lasting=load(lasting),
    )


def _memory_mb(pair: Pair, workload: Workload, manifests: Manifests, current: bool) -> float:
    try:
        recorded = float(annotations_of(workload.deployment or {})[MEMORY_MB])
    except (KeyError, ValueError):
        recorded = 0
    if model := manifests.models.get(pair.model):
        return model.memory_mb if current else max(model.memory_mb, recorded)
    return recorded


def _sum(loads: Iterable[Load]) -> Load:
    total: dict[str, float] = defaultdict(float)
    for load in loads:
        for kind, amount in load.items():
            total[kind] += amount
    return dict(total)


def _pod_trouble(pod: Object) -> str:
    scheduled = condition(pod, "PodScheduled")
    if not pod["spec"].get("nodeName"):
        return f"pod {name_of(pod)} {UNSCHEDULED}: {scheduled.get('message', 'no reason is given')}"
    status = pod.get("status", {})
    for container in status.get("initContainerStatuses", []) + status.get("containerStatuses", []):
        if waiting := container.get("state", {}).get("waiting"):
            cause = ": ".join(filter(None, (waiting.get("reason"), waiting.get("message"))))
            return f"pod {name_of(pod)} is waiting: {cause}"
    return f"pod {name_of(pod)} is not Ready"
