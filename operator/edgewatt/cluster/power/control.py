"""Talks to each machine in a task of its own, so that a BMC that hangs delays no reconcile."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from edgewatt.cluster.client import ApiError, Kube, Object
from edgewatt.cluster.objects import name_of
from edgewatt.cluster.power.driver import POWER_DRIVER, Driver, PowerError, setting
from edgewatt.cluster.power.metal3 import Metal3
from edgewatt.cluster.power.redfish import Redfish
from edgewatt.core.observed import PowerReading

log = logging.getLogger(__name__)

_DRIVERS: dict[str, Callable[[Kube, Object, str], Driver]] = {"redfish": Redfish, "metal3": Metal3}
_POLL_SECONDS, _EAGER_POLL_SECONDS = 15, 1
_REPEAT_SECONDS = 15  # before the same request is sent again
_EXPIRY_SECONDS = 5  # of a request that could not be sent; it may no longer be wanted
_FORGET_SECONDS = 120


class PowerControl:
    def __init__(self, kube: Kube, namespace: str, changed: Callable[[Object], None]) -> None:
        self._kube, self._namespace, self._changed = kube, namespace, changed
        self._machines: dict[str, _Machine] = {}

    def reading(self, name: str) -> PowerReading:
        machine = self._machines.get(name)
        return machine.reading if machine and not machine.task.done() else PowerReading()

    def poll(self, node: Object) -> None:
        """The machine is read for as long as someone keeps asking."""
        self._machine(node)

    def request(self, node: Object, on: bool) -> None:
        self._machine(node).request(on)

    def close(self) -> None:
        for machine in self._machines.values():
            machine.task.cancel()

    def _machine(self, node: Object) -> "_Machine":
        name = name_of(node)
        if name not in self._machines or self._machines[name].task.done():
            self._machines = {n: m for n, m in self._machines.items() if not m.task.done()}
            self._machines[name] = _Machine(node, self._driver, self._changed)
        self._machines[name].attend(node)
        return self._machines[name]

    def _driver(self, node: Object) -> Driver:
        kind = setting(node, POWER_DRIVER)
        if kind.lower() not in _DRIVERS:
            raise PowerError(f"{POWER_DRIVER} must be {' or '.join(_DRIVERS)}, not {kind!r}")
        return _DRIVERS[kind.lower()](self._kube, node, self._namespace)


class _Machine:
    def __init__(
        self, node: Object, driver: Callable[[Object], Driver], changed: Callable[[Object], None]
    ) -> None:
        self.reading = PowerReading()
        self._node, self._driver, self._changed = node, driver, changed
        self._asked_at = time.monotonic()
        self._wish: bool | None = None
        self._wished_at = 0.0
        self._refusal = ""
        self._unsent = False
        self._poke = asyncio.Event()
        self.task = asyncio.create_task(self._run())

    def attend(self, node: Object) -> None:
        if node["metadata"].get("annotations") != self._node["metadata"].get("annotations"):
            self._poke.set()
        self._node, self._asked_at = node, time.monotonic()

    def request(self, on: bool) -> None:
        if on != self._wish or time.monotonic() >= self._wished_at + _REPEAT_SECONDS:
            self._wish, self._wished_at, self._unsent = on, time.monotonic(), True
            self._poke.set()

    async def _run(self) -> None:
        while time.monotonic() < self._asked_at + _FORGET_SECONDS:
            self._poke.clear()
            reading = await self._exchange()
            if reading != self.reading:
                self.reading = reading
                self._changed(self._node)
            expected = {True: "On", False: "Off", None: reading.power}[self._wish]
            eager = reading.power not in (expected, None) or reading.power == "Changing"
            pause = _EAGER_POLL_SECONDS if eager else _POLL_SECONDS
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._poke.wait(), pause)

    async def _exchange(self) -> PowerReading:
        try:
            driver = self._driver(self._node)
            await self._send(driver)
            power = await driver.read()
        except (PowerError, ApiError) as error:
            if str(error) != self.reading.problem:
                log.warning("Node %s: %s (%r)", name_of(self._node), error, error.__cause__)
            return PowerReading(None, str(error))
        if power == ("On" if self._wish else "Off"):
            self._wish, self._refusal = None, ""
        return PowerReading(power, self._refusal)

    async def _send(self, driver: Driver) -> None:
        unsent, self._unsent = self._unsent, False
        if not unsent or self._wish is None:
            return
        if time.monotonic() > self._wished_at + _EXPIRY_SECONDS:
            self._wish = None
            self._changed(self._node)
            return
        log.info("Node %s: powering %s", name_of(self._node), "on" if self._wish else "off")
        try:
            await driver.switch(self._wish)
            self._refusal = ""
        except (PowerError, ApiError) as error:
            self._refusal = str(error)
