"""What is observed, in the plan's terms: edge nodes, models and replicas. `assess/` makes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from edgewatt.core.observed import Node
from edgewatt.core.terms import UNMARKED, Load, Marks, Pair, Power, Why

Want = Literal["Open", "Cordon", "PowerOff", "Release"]


@dataclass(frozen=True)
class EdgeNode:
    name: str
    node: Node | None = None  # if there is exactly one, and it is this plan's
    unusable: Why | None = None
    healthy: bool = True  # Ready, with its GPU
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
        return self.unusable is None and self.marks == UNMARKED

    @property
    def off(self) -> bool:
        return self.absent or (self.marks.power == "Off" and self.power == "Off")


@dataclass(frozen=True)
class Model:
    name: str
    min_replicas: int
    needs: Mapping[str, Load]  # what a new replica takes, by node
    ready_timeout: float
    cloud_ready: bool = False

    @property
    def floor(self) -> int:
        """The fewest serving replicas that we may leave: requests must have somewhere to go."""
        return self.min_replicas if self.cloud_ready else max(self.min_replicas, 1)


@dataclass(frozen=True)
class Replica:
    """One Deployment and its pods."""

    running: bool = False  # scaled up
    current: bool = True  # the Deployment has the model's present template
    serving: bool = False  # one of its pods can take requests
    updated: bool = False  # a pod of the present template can
    surging: bool = False  # it runs a second pod beside an old one
    swappable: bool = True  # one Service can cover its old pod and a new one: same port
    held: Load = field(default_factory=dict)  # by its pods, the coming and the terminating too
    lasting: Load = field(default_factory=dict)  # the same, less the terminating
    unready_since: float | None = None  # running, but not serving its Deployment's template
    unrouted_since: float | None = None  # no published route has given it weight since


_ABSENT = Replica()


@dataclass(frozen=True)
class Assessed:
    now: float
    drain_seconds: float
    nodes: Mapping[str, EdgeNode]
    models: Mapping[str, Model]
    replicas: Mapping[Pair, Replica]  # those of models and nodes that left the plan too
    avoided: frozenset[Pair] = frozenset()
    routed: frozenset[Pair] = frozenset()  # the back ends that have weight, the cloud's too

    def replica(self, pair: Pair) -> Replica:
        return self.replicas.get(pair, _ABSENT)

    @cached_property
    def running(self) -> frozenset[Pair]:
        return frozenset(pair for pair, replica in self.replicas.items() if replica.running)

    @cached_property
    def serving(self) -> frozenset[Pair]:
        return frozenset(pair for pair, replica in self.replicas.items() if replica.serving)
