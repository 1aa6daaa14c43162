"""Nodes as the plan's edge nodes: which of them can be used, and for which models."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import compress

from edgewatt.api import spec
from edgewatt.api.gpu import is_share_resource
from edgewatt.capacity.room import lacking
from edgewatt.core.assess.capacity import capacity_of, offered_shares
from edgewatt.core.assess.idling import stays_on, when_idle
from edgewatt.core.assess.maintenance import awaits_driver, maintenance_sign
from edgewatt.core.assess.scheduling import bar_of, is_settling, is_starting
from edgewatt.core.assessed import LEASE_LATE, Bar, EdgeNode
from edgewatt.core.observed import Node, Observed, PowerReading
from edgewatt.core.plan import Plan
from edgewatt.core.rollout.power import overdue
from edgewatt.core.terms import Marks, Why
from edgewatt.core.timers import Timers

CLAIMED = "ClaimedByOtherPlan"
# A Node offers no GPU while its kubelet or device plugin restarts, and its pods serve on.
PLUGIN_SECONDS = 300
_BEING_REMOVED = {"ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted"}


@dataclass(frozen=True)
class NodeAssessor:
    plan: Plan
    observed: Observed
    timers: Timers
    known_shares: Mapping[str, int | None]  # as last seen, for a Node that cannot say now
    unscheduled: Collection[str]  # edge nodes where a pod timed out waiting to be scheduled
    placed: Collection[tuple[str, str]]  # the pairs that have a pod on their Node
    silent: Collection[str]  # the Nodes whose Leases are late

    def assess(self) -> dict[str, EdgeNode]:
        labelled = defaultdict(list)
        for node in self.observed.nodes.values():
            labelled[node.edge_node].append(node)
        upgrade = any(map(awaits_driver, self.observed.nodes.values()))
        edges = self.plan.spec.edge_nodes
        return {edge.name: self._assess(edge, labelled[edge.name], upgrade) for edge in edges}

    def _assess(self, edge: spec.EdgeNode, nodes: list[Node], upgrade: bool) -> EdgeNode:
        plan, name = self.plan, edge.name
        label = f"{plan.grants.node_label}={name}"
        autoscaled = name in plan.grants.autoscaled
        staying = [node for node in nodes if not (autoscaled and _is_being_removed(node))]
        markers = (node.marked_by for node in nodes if node.marked_by not in (None, plan.key))
        holder = self.observed.claimed.get(name) or next(markers, None)
        if holder and not plan.preview:
            return _unavailable(name, CLAIMED, f"plan {holder} had this node first, and keeps it")
        if len(staying) > 1:
            names = ", ".join(sorted(node.name for node in staying))
            return _unavailable(name, "DuplicateLabel", f"several Nodes have {label}: {names}")
        if leaving := [node.name for node in nodes if node not in staying and self._hosts(node)]:
            # The autoscaler's drain waits for our replicas, as any drain does.
            return _unavailable(name, "Missing", f"Node {leaving[0]} is being removed")
        if autoscaled:
            return self._autoscaled(edge, staying[0] if staying else None, absent=not nodes)
        if not staying:
            return _unavailable(name, "Missing", f"no Node has the label {label}")
        return self._fixed(edge, staying[0], upgrade)

    def _hosts(self, node: Node) -> bool:
        pods = (pod for workload in self.observed.workloads.values() for pod in workload.pods)
        return any(pod.node == node.name and not pod.terminating for pod in pods)

    def _autoscaled(self, edge: spec.EdgeNode, node: Node | None, absent: bool) -> EdgeNode:
        timeout = self.plan.timing.power_timeout(edge)
        found = self._measured(edge, node, asleep=True)
        if node is not None and (found.healthy or self.timers.is_past(node.created_at + timeout)):
            return self._judged(replace(self._measured(edge, node, False), autoscaled=True), node)
        late = Why("WakeFailed", f"no Ready Node appeared for a pending pod within {timeout:g}s")
        unusable = late if edge.name in self.unscheduled else None
        found = replace(found, autoscaled=True, absent=absent, settling=False)
        return replace(found, start_delay=timeout, unusable=unusable)

    def _fixed(self, edge: spec.EdgeNode, node: Node, upgrade: bool) -> EdgeNode:
        want, blocker = when_idle(self.plan, node, upgrade, self.timers)
        polled = bool(node.marks.power) or (want == "PowerOff" and not self.plan.preview)
        reading = node.reading if polled else PowerReading(None)
        if want == "PowerOff" and reading.problem:
            blocker = Why("PowerDriverError", reading.problem)
            want = "Cordon" if reading.cannot_stop and reading.power != "Off" else want
        found = replace(
            self._measured(edge, node, asleep=node.marks.power is not None),
            marks=self._marks(node),
            when_idle=want,
            blocker=blocker,
            always_on=stays_on(self.plan, node, reading),
            polled=polled,
            power=reading.power,
            power_problem=reading.problem,
            power_timeout=self.plan.timing.power_timeout(edge),
        )
        return self._judged(found, node)

    def _marks(self, node: Node) -> Marks:
        if node.marks.power is None:
            return node.marks
        since = self.timers.stored(("marked", node.name), node.marks.since, self.timers.now)
        return replace(node.marks, since=since)

    def _measured(self, edge: spec.EdgeNode, node: Node | None, asleep: bool) -> EdgeNode:
        plan, name = self.plan, edge.name
        shares: int | None = offered_shares(plan, edge, node)
        healthy = bool(node and node.ready and shares and not (asleep and is_starting(node)))
        bars = (self._bars(name, node, asleep) if node else {}) | self._unsuited(name)
        presumed, restarting = 0.0, False
        if node and not shares and not asleep and any(at == name for _, at in self.placed):
            restarting = not self.timers.has_lasted(("no GPU", name), PLUGIN_SECONDS)
            bars = dict.fromkeys(plan.needs, Bar(self._no_shares(name, node, 0))) | bars
        if not shares and (asleep or restarting):
            shares = self.known_shares.get(name) or None
            presumed = shares or math.inf
        return EdgeNode(
            name,
            node,
            healthy=healthy,
            silent=node is not None and node.name in self.silent,
            settling=restarting or (node is not None and is_settling(node)),
            capacity=capacity_of(plan, edge, node, presumed),
            bars=bars,
            shares=shares,
        )

    def _bars(self, name: str, node: Node, asleep: bool) -> dict[str, Bar]:
        constraints = self.plan.constraints[name]
        bars = {model: bar_of(node, each, asleep) for model, each in constraints.items()}
        return {model: bar for model, bar in bars.items() if bar}

    def _unsuited(self, name: str) -> dict[str, Bar]:
        """The models that the spec alone rules out there, however empty the node is."""
        network, bars = self.plan.network, {}
        j = network.node_indexes[name]
        for model in compress(network.models, ~network.fits_memory[:, j]):
            bars[model] = Bar(Why("NoRoom", f"{model} is too large for its cards"), evicts=True)
        for model in compress(network.models, ~network.rated[:, j]):
            why = Why(
                "NoCapacity", f"{model} has no capacity for its gpuType, or none to infer it by"
            )
            bars[model] = Bar(why, evicts=True)
        return bars

    def _judged(self, edge: EdgeNode, node: Node) -> EdgeNode:
        fault = self._fault(edge, node) or self._no_use(edge, node)
        return replace(edge, unusable=fault) if fault else edge

    def _fault(self, edge: EdgeNode, node: Node) -> Why | None:
        name = node.name
        if node.deleting:
            return Why("Missing", f"Node {name} is being deleted")
        if edge.silent:
            return Why(LEASE_LATE, f"Node {name} reads Ready, but has stopped renewing its Lease")
        if node.foreign_cordon:
            return Why("CordonedByOthers", f"someone else cordoned Node {name}; it is left alone")
        if edge.marks.power == "Waking" and overdue(edge, self.timers.now):
            cause = edge.power_problem or f"its power reads {edge.power}"
            late = f"Node {name} was not Ready with its GPU {edge.power_timeout:g}s after power-on"
            return Why("WakeFailed", f"{late}; {cause}")
        if sign := maintenance_sign(node):
            doing = "it is being powered on" if edge.marks.power else "it is kept on"
            return Why("Maintenance", f"Node {name} has {sign}; {doing}")
        if edge.marks.power is None and not node.ready:
            return Why("NotReady", f"Node {name} is not Ready")
        return None

    def _no_use(self, edge: EdgeNode, node: Node) -> Why | None:
        """Why no model can be there; with the first model's cause, if they differ."""
        plan, causes = self.plan, []
        if not any(edge.capacity[kind] for kind in plan.share_kinds[edge.name]):
            return self._no_shares(edge.name, node, edge.shares)
        for model, requests in plan.requests[edge.name].items():
            bar = edge.bars.get(model)
            if bar and (bar.evicts or (model, edge.name) not in self.placed):
                causes.append(bar.why)
            elif short := " and ".join(lacking(requests, edge.capacity)):
                causes.append(Why("NoRoom", f"Node {node.name} has too little {short} left"))
            else:
                return None
        return causes[0]

    def _no_shares(self, name: str, node: Node, shares: int | None) -> Why:
        if shares:
            return Why(
                "NoGpuShares", f"other pods hold all {shares} GPU shares of Node {node.name}"
            )
        others = [kind for kind, n in node.allocatable.items() if n and is_share_resource(kind)]
        advice = (
            f"it offers {', '.join(others)}: set spec.gpu.resourceName"
            if others
            else "is its device plugin running?"
        )
        offers = f"Node {node.name} offers no {self.plan.resources[name]}"
        return Why("NoGpuShares", f"{offers}; {advice}")


def _unavailable(name: str, reason: str, message: str) -> EdgeNode:
    return EdgeNode(name, unusable=Why(reason, message), healthy=False)


def _is_being_removed(node: Node) -> bool:
    return node.deleting or any(taint.key in _BEING_REMOVED for taint in node.taints)
