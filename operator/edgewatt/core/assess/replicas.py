"""Deployments and pods as replicas: which of them serve, and what room they hold."""

from collections.abc import Iterable, Mapping

from edgewatt.core.assessed import Replica
from edgewatt.core.observed import Observed, Workload
from edgewatt.core.plan import Plan
from edgewatt.core.terms import GPU_MEMORY, Load, Pair, replica_load


def assess_replicas(plan: Plan, observed: Observed) -> dict[Pair, Replica]:
    """Without their timers."""
    ready_nodes = {name for name, node in observed.nodes.items() if node.ready}
    return {
        pair: _replica(plan, pair, workload, ready_nodes)
        for pair, workload in observed.workloads.items()
    }


def _replica(plan: Plan, pair: Pair, workload: Workload, ready_nodes: set[str]) -> Replica:
    """A pod serves once a gateway can find it and its Node is Ready."""
    deployment, revision = workload.deployment, workload.revision
    live = [pod for pod in workload.pods if not pod.terminating]
    serving = [pod for pod in live if pod.ready and pod.node in ready_nodes]
    current = swappable = True
    if deployment and pair in plan:
        wanted = plan.template(pair)
        current, swappable = revision == wanted.revision, deployment.template.port == wanted.port

    lasting = [pod.shares for pod in live]
    if deployment and deployment.running and all(pod.revision != revision for pod in live):
        lasting.append(deployment.shares)  # the pod that is about to be made
    terminating = [pod.shares for pod in workload.pods if pod.terminating]
    memory_mb = deployment.memory_mb if deployment else 0.0
    if needs := plan.needs.get(pair.model):
        planned = next(iter(needs.values()))[GPU_MEMORY]
        memory_mb = planned if current else max(planned, memory_mb)

    return Replica(
        running=workload.running,
        current=current,
        serving=bool(serving) and (workload.running or workload.orphaned),
        updated=workload.running and current and any(p.revision == revision for p in serving),
        surging=workload.orphaned or (workload.running and len(lasting) > 1),
        swappable=swappable,
        held=_load(memory_mb, lasting + terminating),
        lasting=_load(memory_mb, lasting),
    )


def _load(memory_mb: float, pods: Iterable[Mapping[str, int]]) -> Load:
    total: dict[str, float] = {}
    for shares in pods:
        for kind, amount in replica_load(memory_mb, shares).items():
            total[kind] = total.get(kind, 0) + amount
    return total
