"""The steps that the core can ask a world to take."""

from dataclasses import dataclass

from edgewatt.core.terms import Marks, Pair


@dataclass(frozen=True)
class Start:
    """Run so many replicas of the present template. Old pods are replaced one at a time."""

    pair: Pair
    count: int = 1


@dataclass(frozen=True)
class Shrink:
    """Run fewer replicas, but still some, of whatever template they have."""

    pair: Pair
    count: int


@dataclass(frozen=True)
class Stop:
    pair: Pair


@dataclass(frozen=True)
class Remove:
    """Delete the stopped Deployment of a model or node that left the plan."""

    pair: Pair


@dataclass(frozen=True)
class Retry:
    """Have a Deployment try again now to make the pod that admission refused."""

    pair: Pair


@dataclass(frozen=True)
class Purge:
    """Take a replica's terminating pods off the API, without waiting for their lost Node."""

    pair: Pair


@dataclass(frozen=True)
class Clear:
    """Delete a replica's finished pods. Kubernetes leaves one behind at every reboot."""

    pair: Pair


@dataclass(frozen=True)
class Mark:
    """Cordon or uncordon a Node and record its marks, in one write."""

    node: str
    marks: Marks
    power_timeout: float = 0.0
    leave_cordon: bool = False  # to whoever is working on the Node


@dataclass(frozen=True)
class SetPower:
    node: str
    on: bool


Step = Start | Shrink | Stop | Remove | Retry | Purge | Clear | Mark | SetPower
