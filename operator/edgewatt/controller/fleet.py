"""All the plans: starts and stops their loops, wakes them, and gives back their Nodes."""

import asyncio
import logging
import time
from collections.abc import Iterator

from edgewatt.api.base import PLAN_LABEL, Object
from edgewatt.cluster.client import ApiError, Kube, together
from edgewatt.cluster.daemon_sets import DaemonSets
from edgewatt.cluster.marks import MARKED
from edgewatt.cluster.node_watches import NodeWatches
from edgewatt.cluster.objects import deleting, labels_of, name_of
from edgewatt.cluster.owner import Owner, label_value
from edgewatt.cluster.plans import Listing, list_plans, read_plan, status_of
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.reader import SERVICE_NAME
from edgewatt.cluster.release import sweep
from edgewatt.cluster.settings import Settings
from edgewatt.controller.loop import Loop
from edgewatt.controller.plan_loop import PlanLoop
from edgewatt.controller.shared import Shared
from edgewatt.controller.solves import SolverPools
from edgewatt.core.claims import claim, first_claims
from edgewatt.core.release import RELEASE_POLL_SECONDS
from edgewatt.forecast.prometheus import Prometheus
from edgewatt.reporting.metrics import PlanMetrics

log = logging.getLogger(__name__)

_RELIST_SECONDS = 60
_RELIST_UNREAD_SECONDS = 10


class Fleet(Loop):
    """`found` are the plans at the start, so that no Node of theirs is taken for an orphan."""

    def __init__(
        self, kube: Kube, settings: Settings, prometheus: Prometheus | None, found: Listing
    ) -> None:
        super().__init__("releasing Nodes")
        power = PowerControl(kube, settings.own_namespace, self.node_changed)
        claims = first_claims(read_plan(plan, status_of(plan)) for plan in found.plans)
        watches, daemon_sets = NodeWatches(kube, self._wake_plan), DaemonSets(kube, self.wake_all)
        self._shared = Shared(
            kube, settings, SolverPools(), power, watches, daemon_sets, claims, prometheus
        )
        self._loops: dict[str, PlanLoop] = {}
        self._found = found.plans
        self._unknown = set(found.unread)  # the namespaces that have never been listed
        self._unread: set[str | None] = set()
        self._relist_at = 0.0
        self._listed(found)
        self._changing = asyncio.Lock()
        self._closed = False

    async def open(self) -> None:
        for plan in self._found:
            await self.plan_seen(plan)
        self._found = []
        self.start()

    async def close(self) -> None:
        self._closed = True
        await asyncio.gather(self.stop(), *(loop.stop() for loop in self._loops.values()))
        self._shared.power.close()
        self._shared.daemon_sets.close()
        await self._shared.solvers.close()

    def hung_loops(self) -> list[str]:
        return [loop.name for loop in (self, *self._loops.values()) if loop.hung]

    def metrics(self) -> Iterator[tuple[Owner, PlanMetrics]]:
        return ((loop.owner, loop.reporter.metrics) for loop in self._loops.values())

    async def plan_seen(self, plan: Object) -> None:
        owner = Owner.of(plan)
        async with self._changing:
            if self._closed:
                return
            loop = self._loops.get(str(owner))
            if loop is None or loop.owner != owner:
                if loop:
                    await loop.stop()
                loop = self._loops[str(owner)] = PlanLoop(self._shared, plan, self.wake_all)
                loop.start()
            loop.update(plan)
            if deleting(plan):
                await loop.stop()
                self.wake()

    async def plan_gone(self, owner: Owner) -> None:
        async with self._changing:
            loop = self._loops.get(str(owner))
            if loop and loop.owner == owner:
                await loop.stop()
                del self._loops[str(owner)]
                self._shared.claims = claim(self._shared.claims, str(owner), ())
                self.wake_all()

    def node_changed(self, node: Object) -> None:
        edge_node = labels_of(node).get(self._shared.settings.node_label)
        for loop in self._loops.values():
            if name_of(node) in loop.node_names or edge_node in loop.edge_nodes:
                loop.wake()
        if MARKED in labels_of(node):
            self.wake()

    def child_changed(self, item: Object) -> None:
        """For an object with a plan's label, or an EndpointSlice."""
        labels = labels_of(item)
        for loop in self._in(item):
            ours = labels.get(PLAN_LABEL) == label_value(loop.owner.name)
            if ours or loop.uses_service(labels.get(SERVICE_NAME, "")):
                loop.wake()

    def quota_changed(self, item: Object) -> None:
        for loop in self._in(item):
            loop.quota_changed()

    def config_map_changed(self, item: Object) -> None:
        for loop in self._in(item):
            loop.config_map_changed(name_of(item))

    def changes_missed(self, namespace: str | None) -> None:
        for loop in self._loops.values():
            if namespace in (None, loop.owner.namespace):
                loop.changes_missed()

    def wake_all(self) -> None:
        for loop in (self, *self._loops.values()):
            loop.wake()

    async def make_pass(self) -> float:
        if time.monotonic() >= self._relist_at:
            await self._relist()
        # Only a plan whose loop had stopped before the sweep can be sure to have no new marks.
        async with self._changing:
            leaving = [loop for loop in self._loops.values() if deleting(loop.item)]
        shared = self._shared
        waiting = await sweep(
            shared.kube, shared.power, shared.settings, self._kept, self._unknown, time.time()
        )
        gone = await together(self._released(loop, waiting.get(loop.name, [])) for loop in leaving)
        if waiting or not all(gone):
            return time.monotonic() + RELEASE_POLL_SECONDS
        return self._relist_at

    async def _released(self, loop: PlanLoop, waiting: list[str]) -> bool:
        """Returns whether there is nothing more to do for it."""
        try:
            return await loop.released(waiting)
        except ApiError as error:
            if error.status != 404:
                log.warning("%s: %s", loop.name, error)
                return False
            await self.plan_gone(loop.owner)
        return True

    async def _relist(self) -> None:
        """A watch that reconnects can miss a deletion. A plan that cannot be read is not gone."""
        known = {loop.owner for loop in self._loops.values()}
        listing = await list_plans(self._shared.kube, self._shared.settings)
        for owner in known - set(map(Owner.of, listing.plans)):
            if not {owner.namespace, None} & listing.unread.keys():
                await self.plan_gone(owner)
        gone_since = known - {loop.owner for loop in self._loops.values()}
        for plan in listing.plans:
            if Owner.of(plan) not in gone_since:
                await self.plan_seen(plan)
        self._listed(listing)

    def _listed(self, listing: Listing) -> None:
        for namespace, error in listing.unread.items():
            if namespace not in self._unread:
                log.warning(
                    "the plans of %s cannot be listed: %s", namespace or "the cluster", error
                )
        self._unread = set(listing.unread)
        self._unknown &= self._unread
        self._relist_at = time.monotonic() + (
            _RELIST_UNREAD_SECONDS if self._unread else _RELIST_SECONDS
        )

    def _kept(self) -> dict[str, frozenset[str]]:
        return {key: loop.edge_nodes for key, loop in self._loops.items()}

    def _in(self, item: Object) -> list[PlanLoop]:
        namespace = item["metadata"].get("namespace")
        return [loop for loop in self._loops.values() if loop.owner.namespace == namespace]

    def _wake_plan(self, owner: Owner) -> None:
        if loop := self._loops.get(str(owner)):
            loop.wake()
