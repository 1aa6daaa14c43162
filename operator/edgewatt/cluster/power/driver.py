"""What every power driver offers."""

from typing import Protocol

from edgewatt.api.base import GROUP, Object
from edgewatt.cluster.objects import annotations_of
from edgewatt.core.observed import PowerReading

POWER_DRIVER = f"{GROUP}/power-driver"
MAX_CAUSE = 200  # characters of what a driver's other end says, in a message


class PowerError(Exception):
    """The driver cannot do its job. The message is for the plan's status."""


class Refused(PowerError):
    """A request was turned down, so it is sure to have had no effect."""


class Driver(Protocol):
    async def read(self, may_try: bool) -> PowerReading:
        """With `may_try`, it may test its rights by asking a running machine to power on."""

    async def switch(self, on: bool) -> None:
        """Ask for the change, as of the last reading, and without waiting for it."""


def setting(node: Object, annotation: str) -> str:
    if value := annotations_of(node).get(annotation, "").strip():
        return value
    raise PowerError(f"the Node has no {annotation} annotation")
