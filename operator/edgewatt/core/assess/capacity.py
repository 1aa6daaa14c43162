"""The room that a Node has for a plan's replicas: what it offers, less what others' pods take."""

import math

from edgewatt.api import spec
from edgewatt.core.observed import Node
from edgewatt.core.plan import Plan
from edgewatt.core.terms import ALL_SHARES, GPU_MEMORY, Load


def offered_shares(plan: Plan, edge: spec.EdgeNode, node: Node | None) -> int:
    kinds = plan.share_kinds[plan.resources[edge.name]]
    return int(sum(node.allocatable.get(kind, 0) for kind in kinds)) if node else 0


def capacity_of(plan: Plan, edge: spec.EdgeNode, node: Node | None, presumed: float) -> Load:
    """`presumed` shares stand in for those of a Node whose device plugins cannot speak just now.

    A resource that the Node does not list is left unlimited, since an extender may count it, as
    HAMi's does. If none does, the scheduler's refusal is taken at its word.
    """
    resource = plan.resources[edge.name]
    shares = plan.share_kinds[resource]
    listed = node.allocatable if node else dict.fromkeys(shares, 0)
    asked = {kind for requests in plan.requests[resource].values() for kind in requests}
    offered = {kind: listed.get(kind, 0) for kind in shares | (asked & listed.keys())}
    if presumed:
        offered = {kind: amount for kind, amount in offered.items() if amount or kind not in listed}
        gone = shares if math.isfinite(presumed) else set()  # it has offered some before
        offered |= dict.fromkeys((shares & listed.keys()) or gone, presumed)

    # A preview is of what would replace the pods that are there.
    others = (node.other_pods or ()) if node and not plan.preview else ()
    capacity = {
        kind: max(amount - sum(pod.requests.get(kind, 0) for pod in others), 0)
        for kind, amount in offered.items()
    }
    limits = plan.spec.limits
    capacity[ALL_SHARES] = math.inf if edge.gpu_shares is None else edge.gpu_shares
    capacity[GPU_MEMORY] = edge.gpu_memory_mb * min(limits.model_memory, limits.total_memory)
    return capacity
