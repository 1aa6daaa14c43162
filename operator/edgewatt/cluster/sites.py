"""Read a snapshot's Nodes as the plan's edge nodes: which can be used, and what may be done."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from edgewatt.api.base import GROUP
from edgewatt.api.gpu import is_share_resource, model_shares, node_resource, requested_shares
from edgewatt.api.spec import EdgeNode, Spec
from edgewatt.api.timing import Timing
from edgewatt.cluster.client import Object
from edgewatt.cluster.marks import read_marks
from edgewatt.cluster.objects import (
    annotations_of,
    condition,
    deleting,
    epoch,
    is_ready,
    labels_of,
    name_of,
)
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.power.control import Reading
from edgewatt.cluster.replicas import ALL_SHARES
from edgewatt.cluster.settings import Settings
from edgewatt.cluster.snapshot import Snapshot
from edgewatt.rollout.nodes import overdue
from edgewatt.rollout.state import MEMORY, Node, Want

NEVER_POWER_OFF = f"{GROUP}/never-power-off"
CLAIMED = "ClaimedByOtherPlan"
_CONTROL_PLANE = {"node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master"}
_BEING_REMOVED = {"ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted"}


class Why(NamedTuple):
    reason: str
    message: str


@dataclass(frozen=True)
class Site:
    """One edge node of a plan."""

    node: Node
    machine: Object | None = None  # its Node, if there is exactly one and it is this plan's
    unusable: Why | None = None
    blocker: Why | None = None  # why it gets less than `idleNodes` asks for
    shares: int | None = None  # that the Node offers
    autoscaled: bool = False
    absent: bool = False  # autoscaled, and confirmed to have no Node
    power_problem: str = ""

    @property
    def off(self) -> bool:
        return self.absent or (self.node.marks.power == "Off" and self.node.power == "Off")


def heartbeat_of(machine: Object) -> str:
    return str(condition(machine, "Ready").get("lastHeartbeatTime", ""))


@dataclass(frozen=True)
class Survey:
    owner: Owner
    spec: Spec
    settings: Settings
    snapshot: Snapshot
    now: float
    claimed: Mapping[str, str]  # edge nodes that another plan holds, and which
    known_shares: Mapping[str, int | None]  # as last seen, for nodes that cannot say now
    failed: Collection[str]  # edge nodes where a pod timed out waiting to be scheduled
    reading: Callable[[Object], Reading]

    def sites(self) -> dict[str, Site]:
        machines = defaultdict(list)
        for machine in self.snapshot.nodes.values():
            machines[labels_of(machine).get(self.settings.node_label)].append(machine)
        return {edge.name: self._site(edge, machines[edge.name]) for edge in self.spec.edge_nodes}

    def _site(self, edge: EdgeNode, machines: list[Object]) -> Site:
        label = f"{self.settings.node_label}={edge.name}"
        autoscaled = edge.name in self.settings.autoscaled_nodes
        staying = [each for each in machines if not (autoscaled and _being_removed(each))]
        holders = {read_marks(each).plan for each in machines} - {None, str(self.owner)}
        holder = self.claimed.get(edge.name) or next(iter(holders), None)
        if holder and self.spec.mode != "Preview":
            return _unusable(edge, CLAIMED, f"plan {holder} had this node first, and keeps it")
        if len(staying) > 1:
            names = ", ".join(sorted(map(name_of, staying)))
            return _unusable(edge, "DuplicateLabel", f"several Nodes have {label}: {names}")
        if autoscaled:
            return self._autoscaled(edge, staying[0] if staying else None, absent=not machines)
        if not staying:
            return _unusable(edge, "Missing", f"no Node has the label {label}")
        return self._fixed(edge, staying[0])

    def _autoscaled(self, edge: EdgeNode, machine: Object | None, absent: bool) -> Site:
        timeout = Timing(self.spec).power_timeout(edge)
        site = replace(self._measured(edge, machine, asleep=True), autoscaled=True, absent=absent)
        if machine is not None:
            young = self.now < epoch(machine["metadata"]["creationTimestamp"]) + timeout
            if site.node.healthy or not young:
                site = replace(self._measured(edge, machine, asleep=False), autoscaled=True)
                return _judged(site, self._fault(edge, site, machine))
        site = replace(site, node=replace(site.node, start_delay=timeout))
        if edge.name in self.failed:
            late = f"no Ready Node appeared for a pending pod within {timeout:g}s"
            return _judged(site, Why("WakeFailed", late))
        return site

    def _fixed(self, edge: EdgeNode, machine: Object) -> Site:
        marks = read_marks(machine).marks
        site = self._measured(edge, machine, asleep=marks.power is not None)
        when_idle, blocker = self._when_idle(machine)
        reading = Reading(None)
        if marks.power or (when_idle == "PowerOff" and self.spec.mode != "Preview"):
            reading = self.reading(machine)
        if when_idle == "PowerOff" and reading.problem:
            blocker = Why("PowerDriverError", reading.problem)
        node = replace(
            site.node,
            marks=marks,
            when_idle=when_idle,
            power=reading.power,
            power_timeout=Timing(self.spec).power_timeout(edge),
        )
        site = replace(site, node=node, blocker=blocker, power_problem=reading.problem)
        return _judged(site, self._fault(edge, site, machine))

    def _measured(self, edge: EdgeNode, machine: Object | None, asleep: bool) -> Site:
        """The node's room. One that is booting reports no GPU yet, so its last figure stands."""
        resource = node_resource(self.spec, edge)
        kinds = {kind for model in self.spec.models for kind in model_shares(model, resource)}
        allocatable = _allocatable(machine) if machine else dict.fromkeys(kinds, 0)
        offered: dict[str, float] = {kind: allocatable.get(kind, 0) for kind in kinds}
        shares: int | None = int(sum(offered.values()))
        healthy = machine is not None and is_ready(machine) and bool(shares)
        if asleep and not shares:
            shares = self.known_shares.get(edge.name) or None
            offered = {kind: (shares or math.inf) if kind in allocatable else 0 for kind in kinds}

        taken: Counter[str] = Counter()
        if machine and self.spec.mode != "Preview":
            for pod in self.snapshot.neighbours.get(name_of(machine)) or []:
                taken.update(requested_shares(pod["spec"], resource))
        capacity = {kind: max(amount - taken[kind], 0) for kind, amount in offered.items()}
        capacity[ALL_SHARES] = math.inf if edge.gpu_shares is None else edge.gpu_shares
        capacity[MEMORY] = edge.gpu_memory_mb * min(
            self.spec.limits.model_memory, self.spec.limits.total_memory
        )
        heartbeat = heartbeat_of(machine) if machine else ""
        node = Node(edge.name, healthy=healthy, heartbeat=heartbeat, capacity=capacity)
        return Site(node, machine, shares=shares)

    def _fault(self, edge: EdgeNode, site: Site, machine: Object) -> Why | None:
        node, name = site.node, name_of(machine)
        if deleting(machine):
            return Why("Missing", f"Node {name} is being deleted")
        if read_marks(machine).foreign_cordon:
            return Why("CordonedByOthers", f"someone else cordoned Node {name}; it is left alone")
        if node.marks.power == "Waking" and overdue(node, self.now):
            cause = site.power_problem or f"its power reads {node.power}"
            late = f"Node {name} was not Ready with its GPU {node.power_timeout:g}s after power-on"
            return Why("WakeFailed", f"{late}; {cause}")
        if node.marks.power is None and not is_ready(machine):
            return Why("NotReady", f"Node {name} is not Ready")
        if not any(room for kind, room in node.capacity.items() if is_gpu_kind(kind)):
            return Why("NoGpuShares", self._no_shares(edge, site, machine))
        return None

    def _no_shares(self, edge: EdgeNode, site: Site, machine: Object) -> str:
        if site.shares:
            return f"other pods hold all {site.shares} GPU shares of Node {name_of(machine)}"
        others = [
            kind for kind, n in _allocatable(machine).items() if n and is_share_resource(kind)
        ]
        advice = (
            f"it offers {', '.join(others)}: set spec.gpu.resourceName"
            if others
            else "is its device plugin running?"
        )
        return f"Node {name_of(machine)} offers no {node_resource(self.spec, edge)}; {advice}"

    def _when_idle(self, machine: Object) -> tuple[Want, Why | None]:
        namespace, wish = self.owner.namespace, self.spec.idle_nodes
        if wish == "ScaleToZero":
            return "Open", None
        granted = wish == "PowerOff" and namespace in self.settings.may_power_off
        if not granted and namespace not in self.settings.may_cordon:
            return "Open", _not_granted(namespace, "--cordon-namespaces")
        if wish == "Cordon":
            return "Cordon", None
        if not granted:
            return "Cordon", _not_granted(namespace, "--power-off-namespaces")
        blocker = self._power_blocker(machine)
        return ("Cordon", blocker) if blocker else ("PowerOff", None)

    def _power_blocker(self, machine: Object) -> Why | None:
        if _CONTROL_PLANE & labels_of(machine).keys():
            return Why("ControlPlane", "it is a control-plane Node")
        if name_of(machine) == self.settings.own_node:
            return Why("RunsOperator", "it runs this operator")
        notes = labels_of(machine) | annotations_of(machine)
        if notes.get(NEVER_POWER_OFF, "false").lower() != "false":
            return Why("OptedOut", f"it has {NEVER_POWER_OFF}")
        pods = self.snapshot.neighbours.get(name_of(machine))
        if pods is None:
            return Why("OtherPods", "the operator may not list its pods")
        # A pod that tolerates every taint can be bound to a sleeping Node. It does not wake it.
        if read_marks(machine).marks.power == "Off" and not is_ready(machine):
            return None
        others = sorted(_full_name(pod) for pod in pods if not _of_daemon_set(pod))
        if others:
            more = f" and {len(others) - 3} more" if len(others) > 3 else ""
            return Why("OtherPods", f"it runs {', '.join(others[:3])}{more}")
        return None


def is_gpu_kind(kind: str) -> bool:
    return kind not in (MEMORY, ALL_SHARES)


def _unusable(edge: EdgeNode, reason: str, message: str) -> Site:
    return _judged(Site(Node(edge.name, healthy=False)), Why(reason, message))


def _judged(site: Site, fault: Why | None) -> Site:
    return replace(site, node=replace(site.node, usable=fault is None), unusable=fault)


def _not_granted(namespace: str, flag: str) -> Why:
    return Why("NotGranted", f"the operator's {flag} does not include {namespace}")


def _allocatable(machine: Object) -> dict[str, int]:
    """Extended resources, which are whole numbers; Kubernetes writes 1000 as 1k."""
    amounts = {
        kind: str(amount).replace("k", "000")
        for kind, amount in machine.get("status", {}).get("allocatable", {}).items()
    }
    return {kind: int(amount) for kind, amount in amounts.items() if amount.isdecimal()}


def _being_removed(machine: Object) -> bool:
    taints = {taint["key"] for taint in machine["spec"].get("taints", [])}
    return deleting(machine) or bool(taints & _BEING_REMOVED)


def _of_daemon_set(pod: Object) -> bool:
    return any(ref["kind"] == "DaemonSet" for ref in pod["metadata"].get("ownerReferences", []))


def _full_name(pod: Object) -> str:
    return f"{pod['metadata']['namespace']}/{name_of(pod)}"
