"""Deployments and pods as replicas: which of them serve, and what room they hold."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from edgewatt.core.assessed import ABSENT, EdgeNode, Replica
from edgewatt.core.observed import Observed, Workload
from edgewatt.core.plan import Plan
from edgewatt.core.terms import ALL_SHARES, GPU_MEMORY, Load, Pair, replica_load


def assess_replicas(plan: Plan, observed: Observed) -> dict[Pair, Replica]:
    """Without what takes a timer to know."""
    ready_nodes = {name for name, node in observed.nodes.items() if node.ready}
    return {
        pair: _replica(plan, pair, each, ready_nodes) if each.running or each.pods else ABSENT
        for pair, each in observed.workloads.items()
    }


def _replica(plan: Plan, pair: Pair, workload: Workload, ready_nodes: set[str]) -> Replica:
    """A pod serves once a gateway can find it and its Node is Ready."""
    deployment, newest, count = workload.deployment, workload.newest, workload.count
    live = [pod for pod in workload.pods if not pod.terminating]
    placed = [pod for pod in live if pod.node in ready_nodes]
    serving = [pod for pod in placed if pod.ready and pod.listed]
    current = swappable = True
    if deployment and pair in plan:
        wanted = plan.template(pair)
        current = workload.revision == wanted.revision
        swappable = deployment.template.shares_service_with(wanted)

    lasting = [pod.requests for pod in live]
    if deployment:
        # The pods that are about to be made. An update makes one beyond the count.
        coming = min(count - len(newest), max(count + 1 - len(live), not newest))
        lasting += [deployment.requests] * coming
    terminating = [pod.requests for pod in workload.pods if pod.terminating]
    memory_mb = deployment.memory_mb if deployment else 0.0
    if needs := plan.needs.get(pair.model):
        planned = next(iter(needs.values()))[GPU_MEMORY]
        memory_mb = planned if current else max(planned, memory_mb)
    resource = plan.resources.get(pair.node, "")
    pre_stop = min((pod.pre_stop_seconds for pod in live), default=math.inf)

    return Replica(
        count=count,
        current=current,
        placed=workload.running and bool(placed),
        ready=len(serving) if workload.orphaned else min(len(serving), count),
        up_to_date=min(sum(pod in serving for pod in newest), count) * current,
        rolling=any(
            (p.revision, p.restart) != (workload.revision, workload.restart) for p in placed
        ),
        proven=current and any(pod.revision == workload.revision for pod in serving),
        surging=workload.orphaned or (workload.running and len(lasting) > count),
        swappable=swappable,
        loading=any(pod in placed and not pod.ready for pod in newest),
        loading_seconds=workload.hindmost.loading_seconds if workload.hindmost else 0.0,
        uncovered_seconds=max(plan.pre_stop_seconds.get(pair.model, 0) - pre_stop, 0),
        ending=bool(terminating),
        lost=any(pod.node and pod.node not in ready_nodes for pod in workload.pods),
        held=_total(replica_load(memory_mb, each, resource) for each in lasting + terminating),
        lasting=_total(replica_load(memory_mb, each, resource) for each in lasting),
    )


def without_silent(
    replicas: Mapping[Pair, Replica], observed: Observed, silent: Collection[str]
) -> dict[Pair, Replica]:
    """Those on `silent` Nodes may be dead. They count as serving only if nothing else does."""
    serving = {pair for pair, replica in replicas.items() if replica.serving}
    doubted = {p for p in replicas if any(x.node in silent for x in observed.workloads[p].pods)}
    served = {pair.model for pair in serving - doubted} | observed.cloud_ready
    marked = {**replicas} | {pair: replace(replicas[pair], silent=True) for pair in doubted}
    return marked | {
        pair: replace(marked[pair], ready=0, up_to_date=0)
        for pair in doubted
        if pair.model in served
    }


def crowded_nodes(nodes: Mapping[str, EdgeNode], replicas: Mapping[Pair, Replica]) -> set[str]:
    """Where a second pod from `kubectl rollout restart` overfills what no scheduler counts."""
    return {
        name
        for name in {pair.node for pair, each in replicas.items() if each.surging} & nodes.keys()
        for kind in (GPU_MEMORY, ALL_SHARES)
        if sum(each.lasting.get(kind, 0) for pair, each in replicas.items() if pair.node == name)
        > nodes[name].capacity.get(kind, math.inf) + 1e-6
    }


def _total(loads: Iterable[Load]) -> Load:
    total: dict[str, float] = {}
    for load in loads:
        for kind, amount in load.items():
            total[kind] = total.get(kind, 0) + amount
    return total
