"""What the rollout sees, what it aims for, and the steps that it can take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

# Amounts by name: MEMORY, and each kind of GPU share. A kind that a capacity lacks is unlimited.
Load = Mapping[str, float]
MEMORY = "memory"

Power = Literal["On", "Off", "Changing"]
Want = Literal["Open", "Cordon", "PowerOff", "Release"]


class Pair(NamedTuple):
    model: str
    node: str


@dataclass(frozen=True)
class Marks:
    """What we have done to a Node. They are stored on it, and written before we act."""

    cordoned: bool = False
    power: Literal["Off", "Waking"] | None = None
    since: float = 0.0  # when `power` was last asked for
    attempts: int = 0  # how often it was asked to shut down
    heartbeat: str | None = None  # the Node's last heartbeat before the wake; a later one is fresh


@dataclass(frozen=True)
class Node:
    name: str
    usable: bool = True  # replicas may start here, once it is awake
    healthy: bool = True  # Ready, with its GPU
    heartbeat: str = ""
    capacity: Load = field(default_factory=dict)
    when_idle: Want = "Open"  # the plan's wish, less what is not granted or is blocked
    marks: Marks = Marks()
    power: Power | None = None  # as last read; None when no driver answers
    power_timeout: float = 0.0
    start_delay: float = 0.0  # an autoscaler's Node must first boot for a pending pod

    @property
    def open(self) -> bool:
        return self.usable and self.marks == Marks()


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


@dataclass(frozen=True)
class World:
    now: float
    drain_seconds: float
    nodes: Mapping[str, Node]
    models: Mapping[str, Model]
    replicas: Mapping[Pair, Replica]  # those of models and nodes that left the plan too
    avoided: frozenset[Pair] = frozenset()
    routed: frozenset[Pair] = frozenset()  # the back ends that have weight, the cloud's too

    def replica(self, pair: Pair) -> Replica:
        return self.replicas.get(pair, _ABSENT)


_ABSENT = Replica()


@dataclass(frozen=True)
class Target:
    pairs: frozenset[Pair] = frozenset()
    nodes_on: frozenset[str] = frozenset()
    coming_pairs: frozenset[Pair] = frozenset()  # of later slots, and due to start
    coming_nodes: frozenset[str] = frozenset()  # of later slots, and due to wake
    hold: bool = False  # add what is missing, take nothing away


@dataclass(frozen=True)
class Start:
    """Run one replica of the present template; beside the old pod, if there is one."""

    pair: Pair


@dataclass(frozen=True)
class Stop:
    pair: Pair


@dataclass(frozen=True)
class Remove:
    """Delete the stopped Deployment of a model or node that left the plan."""

    pair: Pair


@dataclass(frozen=True)
class Avoid:
    """Keep the planner off a pair that never became ready."""

    pair: Pair


@dataclass(frozen=True)
class Mark:
    """Cordon or uncordon a Node and record its marks, in one write."""

    node: str
    marks: Marks


@dataclass(frozen=True)
class SetPower:
    node: str
    on: bool


Step = Start | Stop | Remove | Avoid | Mark | SetPower


@dataclass(frozen=True)
class Decision:
    """A Start must follow its node's Mark, if it has one. Otherwise any order is safe."""

    routable: frozenset[Pair]  # the replicas that may have weight
    steps: tuple[Step, ...]
    bridges: frozenset[Pair]  # extra replicas, to be started so that another can make room
    blocked: Mapping[Pair, str]  # planned replicas that nothing under way will make room for
