"""What every power driver offers."""

from typing import NamedTuple, Protocol

from edgewatt.api.edge_node import PowerSpec
from edgewatt.core.observed import PowerReading
from edgewatt.core.terms import UNMARKED, Marks

MAX_CAUSE = 200  # characters of what a driver's other end says, in a message


class PowerError(Exception):
    """The driver cannot do its job. The message is for the plan's status."""


class Refused(PowerError):
    """A request was turned down, so it is sure to have had no effect."""


class Subject(NamedTuple):
    """A machine, as the last pass saw it."""

    node: str
    power: PowerSpec
    marks: Marks = UNMARKED
    alive: bool = True  # Its Node is Ready, and has said so since it was powered on.


class Driver(Protocol):
    async def read(self, subject: Subject) -> PowerReading:
        """It may test its rights by asking an unmarked machine that runs to power on."""

    async def switch(self, subject: Subject, on: bool) -> None:
        """Ask for the change, as of the last reading, and without waiting for it."""
