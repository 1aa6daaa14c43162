"""The steps that the core can ask a world to take."""

from dataclasses import dataclass

from edgewatt.core.terms import Marks, Pair


@dataclass(frozen=True)
class Start:
    """Run one replica of the present template; beside the old pod, if there is one."""

    pair: Pair
    after: str | None = None  # a Node whose Mark, in the same decision, must be written first


@dataclass(frozen=True)
class Stop:
    pair: Pair


@dataclass(frozen=True)
class Remove:
    """Delete the stopped Deployment of a model or node that left the plan."""

    pair: Pair


@dataclass(frozen=True)
class Mark:
    """Cordon or uncordon a Node and record its marks, in one write."""

    node: str
    marks: Marks
    power_timeout: float = 0.0


@dataclass(frozen=True)
class SetPower:
    node: str
    on: bool


Step = Start | Stop | Remove | Mark | SetPower
