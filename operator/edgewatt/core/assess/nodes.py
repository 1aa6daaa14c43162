"""Nodes as the plan's edge nodes: which of them can be used, and what room they have."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from edgewatt.api import spec
from edgewatt.api.gpu import is_share_resource
from edgewatt.core.assess.idling import when_idle
from edgewatt.core.assessed import EdgeNode
from edgewatt.core.observed import Node, Observed, PowerReading
from edgewatt.core.plan import Plan
from edgewatt.core.rollout.power import overdue
from edgewatt.core.terms import ALL_SHARES, GPU_MEMORY, Why

CLAIMED = "ClaimedByOtherPlan"


def assess_nodes(
    plan: Plan,
    observed: Observed,
    known_shares: Mapping[str, int | None],
    unscheduled: Collection[str],
) -> dict[str, EdgeNode]:
    labelled = defaultdict(list)
    for node in observed.nodes.values():
        labelled[node.edge_node].append(node)
    return {
        edge.name: _Assessor(
            plan, edge, observed.now, known_shares.get(edge.name), edge.name in unscheduled
        ).assess(labelled[edge.name], observed.claimed.get(edge.name))
        for edge in plan.spec.edge_nodes
    }


@dataclass(frozen=True)
class _Assessor:
    plan: Plan
    edge: spec.EdgeNode
    now: float
    known_shares: int | None  # as last seen, for a Node that cannot say now
    unscheduled: bool  # a pod timed out waiting to be scheduled here

    def assess(self, nodes: list[Node], claimed_by: str | None) -> EdgeNode:
        plan, name = self.plan, self.edge.name
        label = f"{plan.grants.node_label}={name}"
        autoscaled = name in plan.grants.autoscaled
        staying = [n for n in nodes if not (autoscaled and (n.deleting or n.being_removed))]
        markers = (node.marked_by for node in nodes if node.marked_by not in (None, plan.key))
        holder = claimed_by or next(markers, None)
        if holder and not plan.preview:
            return self._lacking(CLAIMED, f"plan {holder} had this node first, and keeps it")
        if len(staying) > 1:
            names = ", ".join(sorted(node.name for node in staying))
            return self._lacking("DuplicateLabel", f"several Nodes have {label}: {names}")
        if autoscaled:
            return self._autoscaled(staying[0] if staying else None, absent=not nodes)
        if not staying:
            return self._lacking("Missing", f"no Node has the label {label}")
        return self._fixed(staying[0])

    def _lacking(self, reason: str, message: str) -> EdgeNode:
        return EdgeNode(self.edge.name, unusable=Why(reason, message), healthy=False)

    def _autoscaled(self, node: Node | None, absent: bool) -> EdgeNode:
        timeout = self.plan.timing.power_timeout(self.edge)
        edge = self._measured(node, asleep=True)
        if node is not None and (edge.healthy or self.now >= node.created_at + timeout):
            edge = self._measured(node, asleep=False)
            return replace(edge, autoscaled=True, unusable=self._fault(edge, node))
        late = Why("WakeFailed", f"no Ready Node appeared for a pending pod within {timeout:g}s")
        unusable = late if self.unscheduled else None
        return replace(edge, autoscaled=True, absent=absent, start_delay=timeout, unusable=unusable)

    def _fixed(self, node: Node) -> EdgeNode:
        want, blocker = when_idle(self.plan, node)
        polled = bool(node.marks.power) or (want == "PowerOff" and not self.plan.preview)
        reading = node.reading if polled else PowerReading(None)
        if want == "PowerOff" and reading.problem:
            blocker = Why("PowerDriverError", reading.problem)
        edge = replace(
            self._measured(node, asleep=node.marks.power is not None),
            marks=node.marks,
            when_idle=want,
            blocker=blocker,
            polled=polled,
            power=reading.power,
            power_problem=reading.problem,
            power_timeout=self.plan.timing.power_timeout(self.edge),
        )
        fault = self._fault(edge, node)
        return replace(edge, unusable=fault) if fault else edge

    def _measured(self, node: Node | None, asleep: bool) -> EdgeNode:
        """The node's room. One that is booting reports no GPU yet, so its last figure stands."""
        plan, edge = self.plan, self.edge
        kinds = {kind for each in plan.shares[plan.resources[edge.name]].values() for kind in each}
        allocatable = node.allocatable if node else dict.fromkeys(kinds, 0)
        offered: dict[str, float] = {kind: allocatable.get(kind, 0) for kind in kinds}
        shares: int | None = int(sum(offered.values()))
        healthy = node is not None and node.ready and bool(shares)
        if asleep and not shares:
            shares = self.known_shares or None
            offered = {kind: (shares or math.inf) if kind in allocatable else 0 for kind in kinds}

        others = node.other_pods or () if node and not plan.preview else ()
        capacity = {
            kind: max(amount - sum(pod.requests.get(kind, 0) for pod in others), 0)
            for kind, amount in offered.items()
        }
        limits = plan.spec.limits
        capacity[ALL_SHARES] = math.inf if edge.gpu_shares is None else edge.gpu_shares
        capacity[GPU_MEMORY] = edge.gpu_memory_mb * min(limits.model_memory, limits.total_memory)
        return EdgeNode(edge.name, node, healthy=healthy, capacity=capacity, shares=shares)

    def _fault(self, edge: EdgeNode, node: Node) -> Why | None:
        name = node.name
        if node.deleting:
            return Why("Missing", f"Node {name} is being deleted")
        if node.foreign_cordon:
            return Why("CordonedByOthers", f"someone else cordoned Node {name}; it is left alone")
        if edge.marks.power == "Waking" and overdue(edge, self.now):
            cause = edge.power_problem or f"its power reads {edge.power}"
            late = f"Node {name} was not Ready with its GPU {edge.power_timeout:g}s after power-on"
            return Why("WakeFailed", f"{late}; {cause}")
        if edge.marks.power is None and not node.ready:
            return Why("NotReady", f"Node {name} is not Ready")
        if not any(n for kind, n in edge.capacity.items() if kind not in (GPU_MEMORY, ALL_SHARES)):
            return Why("NoGpuShares", self._no_shares(edge, node))
        return None

    def _no_shares(self, edge: EdgeNode, node: Node) -> str:
        if edge.shares:
            return f"other pods hold all {edge.shares} GPU shares of Node {node.name}"
        others = [kind for kind, n in node.allocatable.items() if n and is_share_resource(kind)]
        advice = (
            f"it offers {', '.join(others)}: set spec.gpu.resourceName"
            if others
            else "is its device plugin running?"
        )
        return f"Node {node.name} offers no {self.plan.resources[edge.name]}; {advice}"
