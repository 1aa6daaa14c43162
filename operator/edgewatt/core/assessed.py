"""What is observed, in the plan's terms: edge nodes, models and replicas. `assess/` makes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from edgewatt.core.observed import Node
from edgewatt.core.terms import CLOUD, UNMARKED, Counts, Load, Marks, Pair, Power, Why

Want = Literal["Open", "Cordon", "PowerOff", "Release"]


class Bar(NamedTuple):
    """What keeps a model's new pods off a node."""

    why: Why
    evicts: bool = False  # the pod that is there must go too


@dataclass(frozen=True)
class EdgeNode:
    name: str
    node: Node | None = None  # if there is exactly one, and it is this plan's
    unusable: Why | None = None
    healthy: bool = True  # Ready, with its GPU
    silent: bool = False  # it reads Ready, but its Lease is late
    settling: bool = False  # its taints or its GPU have yet to catch up; no pod is made meanwhile
    bars: Mapping[str, Bar] = field(default_factory=dict)  # by model
    capacity: Load = field(default_factory=dict)
    shares: int | None = None  # that the Node offers
    when_idle: Want = "Open"  # the plan's wish, less what is not granted or is blocked
    blocker: Why | None = None  # why that is less than `idleNodes` asks for
    marks: Marks = UNMARKED
    polled: bool = False  # its power matters, and is read
    power: Power | None = None
    power_problem: str = ""
    power_timeout: float = 0.0
    autoscaled: bool = False
    absent: bool = False  # autoscaled, and confirmed to have no Node
    start_delay: float = 0.0  # an autoscaler's Node must first boot for a pending pod

    @property
    def usable(self) -> bool:
        """Replicas may start here, once it is awake."""
        return self.unusable is None

    @property
    def open(self) -> bool:
        return self.unusable is None and not self.settling and self.marks == UNMARKED

    @property
    def wait(self) -> tuple[bool, float, bool]:
        """Orders nodes by how soon a replica could serve there."""
        return self.marks.power == "Off", self.start_delay, not self.open

    @property
    def off(self) -> bool:
        return self.absent or (self.marks.power == "Off" and self.power == "Off")


@dataclass(frozen=True)
class Model:
    name: str
    min_replicas: int
    needs: Mapping[str, Load]  # what a new replica takes, by node
    start_seconds: float
    ready_timeout: float
    cloud_ready: bool = False
    start_alone: bool = False

    @property
    def floor(self) -> int:
        """The fewest serving replicas that we may leave: requests must have somewhere to go."""
        return self.min_replicas if self.cloud_ready else max(self.min_replicas, 1)


@dataclass(frozen=True)
class Replica:
    """One pair's Deployment and its pods."""

    count: int = 0  # the pods that it is scaled to
    current: bool = True  # the Deployment has the model's present template
    placed: bool = False  # it has a pod on a Ready Node
    ready: int = 0  # its pods that can take requests
    up_to_date: int = 0  # those of them that are of the present template
    proven: bool = False  # there is one, or one that differs from that only by a restart
    rolling: bool = False  # a pod of an earlier template or restart is still placed
    surging: bool = False  # it runs an extra pod beside an old one
    swappable: bool = True  # a new pod can start beside the old, and one Service cover both
    loading: bool = False  # one of its newest pods is on a Ready Node, and is not Ready
    loading_seconds: float = 0.0  # that the probes of its least ready pod allow
    uncovered_seconds: float = 0.0  # by which a request could outlast a pod that is deleted now
    ending: bool = False  # one of its pods is terminating
    lost: bool = False  # one of its pods is on a Node that is not Ready
    silent: bool = False  # it has a pod on a Node whose Lease is late, named in the plan or not
    held: Load = field(default_factory=dict)  # by its pods, the coming and the terminating too
    lasting: Load = field(default_factory=dict)  # the same, less the terminating
    unready_since: float | None = None  # running, and no nearer to being updated
    # No route has given it weight since. Infinite until every gateway has taken that.
    unrouted_since: float | None = None
    refusal: str = ""  # why its new pod is not made, scheduled or run
    not_admitted: bool = False  # that is by admission, so there is no pod
    over_quota: bool = False  # and for want of room in a ResourceQuota
    refused: bool = False  # the refusal has lasted, and another node may do better
    lapsed: float = 0.0  # the seconds that its pod has lately been unready, after it was Ready
    lapsing: bool = False  # it is so now
    littered: bool = False  # it has finished pods that there is no more to learn from

    @property
    def running(self) -> bool:
        return self.count > 0

    @property
    def serving(self) -> bool:
        return self.ready > 0

    @property
    def updated(self) -> bool:
        """Every pod that it is scaled to serves the present template."""
        return self.up_to_date >= self.count > 0


ABSENT = Replica()


@dataclass(frozen=True)
class Assessed:
    now: float
    drain_seconds: float
    nodes: Mapping[str, EdgeNode]
    models: Mapping[str, Model]
    replicas: Mapping[Pair, Replica]  # those of models and nodes that left the plan too
    avoided: frozenset[Pair] = frozenset()
    routed: frozenset[Pair] = frozenset()  # the back ends that have weight, the cloud's too
    heirs: Mapping[str, str] = field(default_factory=dict)  # models whose path is now another's
    quota_room: Load = field(default_factory=dict)
    route_problem: Why | None = None  # why the routes are not in effect
    awaited: frozenset[Pair] = frozenset()  # a gateway has yet to take their published weights
    configmap_only: bool = False  # the plan names no Gateway, and the default one does not exist
    frozen: bool = False  # suspended or previewed: nothing is written

    def replica(self, pair: Pair) -> Replica:
        return self.replicas.get(pair, ABSENT)

    def owner(self, pair: Pair) -> str:
        """The model that a replica serves: its own, or the one that its own was renamed to."""
        return pair.model if pair.model in self.models else self.heirs.get(pair.model, pair.model)

    def is_in_plan(self, pair: Pair) -> bool:
        """The plan still names both its model and its node."""
        return pair.model in self.models and pair.node in self.nodes

    def may_start(self, pair: Pair) -> bool:
        """Room apart, and once its node is awake."""
        node = self.nodes.get(pair.node)
        usable = node is not None and node.usable and pair.model not in node.bars
        return usable and pair.model in self.models

    def may_stay(self, pair: Pair) -> bool:
        """The same, but that a pod which is there already is not affected by every bar."""
        node, replica = self.nodes.get(pair.node), self.replica(pair)
        if node and node.usable and (bar := node.bars.get(pair.model)):
            return not bar.evicts and replica.placed and replica.current
        return self.may_start(pair)

    def is_sound(self, pair: Pair) -> bool:
        """It may stay, and has not failed there."""
        return self.may_stay(pair) and pair not in self.avoided

    def why_refused(self, pair: Pair) -> str:
        return f"{pair.model} on {pair.node} is refused: {self.replica(pair).refusal}"

    @cached_property
    def answering(self) -> frozenset[Pair]:
        """The replicas that serve, and the cloud back ends that are ready."""
        return self.serving | {Pair(n, CLOUD) for n, m in self.models.items() if m.cloud_ready}

    @cached_property
    def running(self) -> frozenset[Pair]:
        return frozenset(pair for pair, replica in self.replicas.items() if replica.running)

    @cached_property
    def serving(self) -> frozenset[Pair]:
        return frozenset(pair for pair, replica in self.replicas.items() if replica.serving)

    @cached_property
    def counts(self) -> Counts:
        """Of the pairs that are running."""
        return {pair: replica.count for pair, replica in self.replicas.items() if replica.running}

    @cached_property
    def ready(self) -> Counts:
        """Of the pairs that are serving."""
        return {pair: replica.ready for pair, replica in self.replicas.items() if replica.serving}
