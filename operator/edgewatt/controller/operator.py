"""The operator's life: stand by, lead, and leave."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from typing import Any

from edgewatt.cluster.client import ApiError, Kube, Object
from edgewatt.cluster.lease import Election
from edgewatt.cluster.plans import list_plans
from edgewatt.cluster.settings import Settings
from edgewatt.controller.exporter import Exporter
from edgewatt.controller.fleet import Fleet
from edgewatt.controller.notifiers import notifying
from edgewatt.controller.server import serving
from edgewatt.controller.watches import watch
from edgewatt.forecast.prometheus import Prometheus

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2


class Operator:
    """A replica that loses the Lease forgets all it knew and stands by again."""

    def __init__(
        self, kube: Kube, settings: Settings, prometheus: Prometheus | None, election: Election
    ) -> None:
        self._kube, self._settings = kube.fenced(election.leading), settings
        self._prometheus, self._election = prometheus, election
        self._fleet: Fleet | None = None

    async def run(self, address: tuple[str, int]) -> None:
        """Until SIGTERM or SIGINT."""
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        exporter = Exporter(
            lambda: self._fleet.metrics() if self._fleet else (), self._election.leading
        )
        async with serving(
            address, exporter, lambda: self._fleet.hung_loops() if self._fleet else []
        ):
            try:
                await _first(stop.wait(), self._serve())
            finally:
                await self._election.resign()

    async def _serve(self) -> None:
        while True:
            await self._election.win()
            try:
                await _first(self._election.keep(), self._lead())
                log.warning("no longer leading")
            except Exception:
                log.exception("stopped leading")
            await asyncio.sleep(_RETRY_SECONDS)

    async def _lead(self) -> None:
        fleet = Fleet(self._kube, self._settings, self._prometheus, await self._plans())
        self._fleet = fleet
        try:
            await fleet.open()
            with notifying(self._kube, self._settings, fleet):
                await watch(self._kube, self._settings, fleet)
        finally:
            self._fleet = None
            await fleet.close()

    async def _plans(self) -> list[Object]:
        while True:
            try:
                return await list_plans(self._kube, self._settings)
            except ApiError as error:
                advice = "; is the CRD installed?" if error.status == 404 else ""
                log.warning("PlacementPlans cannot be listed: %s%s", error, advice)
                await asyncio.sleep(_RETRY_SECONDS)


async def _first(*work: Coroutine[Any, Any, Any]) -> None:
    """Run all until one ends, then end the others."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in done:
        task.result()
