"""Which plan holds each edge node. The first to ask keeps it until it lets go."""

from collections.abc import Collection, Iterable, Mapping

from edgewatt.api.status import Status
from edgewatt.core.assess.nodes import CLAIMED
from edgewatt.core.memory import Memory
from edgewatt.core.observed import StoredPlan
from edgewatt.core.plan import Plan

Claims = Mapping[str, str]  # from an edge node to a plan's key


def first_claims(plans: Iterable[StoredPlan]) -> Claims:
    """After a restart, each plan's status says what it held. The rest go by age."""
    by_age = sorted(plans, key=lambda each: each.created_at)
    asked = [(node, each.key) for each in by_age for node in each.held]
    asked += [(node, each.key) for each in by_age if not each.preview for node in each.edge_nodes]
    return dict(reversed(asked))


def claim(claims: Claims, key: str, nodes: Collection[str]) -> Claims:
    """Once that plan holds those of `nodes` that are free, and no others."""
    kept = {node: holder for node, holder in claims.items() if holder != key or node in nodes}
    return dict.fromkeys(nodes, key) | kept


def of_others(claims: Claims, key: str) -> Claims:
    return {node: holder for node, holder in claims.items() if holder != key}


def wanted_nodes(plan: Plan | None, stored: StoredPlan, memory: Memory) -> frozenset[str]:
    """A node stays a plan's for as long as its replicas run on it."""
    occupied = stored.held if memory.occupied is None else memory.occupied
    return occupied if plan is None or plan.preview else occupied.union(plan.resources)


def held_nodes(status: Status) -> frozenset[str]:
    """Those that it has replicas on; and those that it names, unless it was only previewed."""
    named = status.nodes if status.routing_config_map else []
    # Older releases gave only the Ready ones.
    occupied = [status.occupied_nodes, *(model.ready_nodes for model in status.models)]
    return frozenset(node.name for node in named if node.reason != CLAIMED).union(*occupied)
