"""Talks to one machine in a task of its own, so that a slow BMC delays no reconcile.

A request waits for the reading that is under way, however long that takes. One to power on then
stands until the machine is on. One to shut down is sent only if a pass has only just repeated it.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import replace

from edgewatt.api.base import GROUP, Object
from edgewatt.cluster.client import ApiError
from edgewatt.cluster.marks import MARKS, read_marks
from edgewatt.cluster.objects import annotations_of, name_of
from edgewatt.cluster.power.driver import Driver, PowerError, Refused
from edgewatt.core.observed import PowerReading

log = logging.getLogger(__name__)

_POLL_SECONDS, _EAGER_POLL_SECONDS = 15, 1
_REPEAT_SECONDS = 15  # before a request is sent again
_FRESH_SECONDS = 3  # of a request to shut down
_FORGET_SECONDS = 120


class Machine:
    def __init__(
        self, node: Object, driver: Callable[[Object], Driver], changed: Callable[[Object], None]
    ) -> None:
        self.reading = PowerReading()
        self._node, self._make_driver, self._changed = node, driver, changed
        self._driver: Driver | None = None
        self._asked_at = time.monotonic()
        self._wish: bool | None = None
        self._wished_at = self._sent_at = -float("inf")
        self._failure = ""  # of the last request
        # An earlier process may have asked a marked machine to shut down.
        self._disturbed = read_marks(node).marks.power is not None
        self._shut_down_for: float | None = None  # the mark for which that has been sent
        self._poke = asyncio.Event()
        self.task = asyncio.create_task(self._run())

    def attend(self, node: Object) -> None:
        if _settings(node) != _settings(self._node):
            self._driver = None
            self._poke.set()
        self._node, self._asked_at = node, time.monotonic()
        if read_marks(node).marks.power is None:
            self._wish, self._disturbed, self._failure = None, False, ""

    def request(self, on: bool) -> None:
        if on != self._wish:
            self._sent_at = -float("inf")
        self._wish, self._wished_at = on, time.monotonic()
        if self._is_due():
            self._poke.set()

    def _is_due(self) -> bool:
        """A shutdown is sent once for each mark, since a second press of a button could undo it."""
        sent = self._shut_down_for == read_marks(self._node).marks.since
        if self._wish is None or (sent and not self._wish):
            return False
        return time.monotonic() >= self._sent_at + _REPEAT_SECONDS

    async def _run(self) -> None:
        while self._wish or time.monotonic() < self._asked_at + _FORGET_SECONDS:
            if driver := await self._read():
                await self._send(driver)
            self._poke.clear()
            # A machine that is slow to change is asked ever less often.
            since = time.monotonic() - self._sent_at
            awaited = self._wish is not None or self.reading.power == "Changing"
            pause = min(max(since / 20, _EAGER_POLL_SECONDS), _POLL_SECONDS)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._poke.wait(), pause if awaited else _POLL_SECONDS)

    async def _read(self) -> Driver | None:
        """Returns the driver, if it answered."""
        try:
            driver = self._driver = self._driver or self._make_driver(self._node)
            reading = await driver.read(may_try=read_marks(self._node).marks.power is None)
        except (PowerError, ApiError) as error:
            if str(error) != self.reading.problem:
                log.warning("Node %s: %s (%r)", name_of(self._node), error, error.__cause__)
            self._publish(PowerReading(None, str(error)))
            return None
        if self._wish is not None and reading.power == ("On" if self._wish else "Off"):
            self._wish, self._failure = None, ""
        # While a shutdown may yet be sent, the machine is not to be counted on.
        undisturbed = reading.cannot_stop and not self._disturbed
        problem = reading.problem if reading.cannot_stop and not self._wish else ""
        problem = problem or self._failure or reading.problem
        self._publish(replace(reading, problem=problem, undisturbed=undisturbed))
        return driver

    async def _send(self, driver: Driver) -> None:
        if not self._is_due() or not (self._wish or await self._may_shut_down()):
            return
        on, disturbed = bool(self._wish), self._disturbed
        log.info("Node %s: powering %s", name_of(self._node), "on" if on else "off")
        mark, self._sent_at = read_marks(self._node).marks.since, time.monotonic()
        if not on:
            self._disturbed = True
            self._publish(PowerReading("Changing"))
        try:
            await driver.switch(on)
            self._failure, self._shut_down_for = "", None if on else mark
        except (PowerError, ApiError) as error:
            log.warning("Node %s: %s (%r)", name_of(self._node), error, error.__cause__)
            self._failure = str(error)
            if isinstance(error, Refused):
                self._disturbed = disturbed

    async def _may_shut_down(self) -> bool:
        """Since it was asked for, a pod may have come, so a pass is made to ask again."""
        if self.reading.power != "On" or self.reading.cannot_stop:
            return False
        if time.monotonic() > self._wished_at + _FRESH_SECONDS:
            self._poke.clear()
            self._changed(self._node)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._poke.wait(), _POLL_SECONDS)
        if self._wish is False and time.monotonic() > self._wished_at + _FRESH_SECONDS:
            self._wish = None
        return self._wish is False

    def _publish(self, reading: PowerReading) -> None:
        if reading != self.reading:
            self.reading = reading
            self._changed(self._node)


def _settings(node: Object) -> dict[str, str]:
    notes = annotations_of(node).items()
    return {key: value for key, value in notes if key.startswith(GROUP) and key != MARKS}
