"""The slot loop of one plan. It runs when woken, or when a moment that matters has come."""

import contextlib
import time
from collections.abc import Callable, Collection
from dataclasses import replace

from edgewatt.api.base import GROUP
from edgewatt.api.checks import InvalidPlan
from edgewatt.api.status import Status
from edgewatt.api.timing import Timing
from edgewatt.cluster import events
from edgewatt.cluster.client import PLANS, ApiError, Object
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.sites import Why
from edgewatt.controller.admission import Admitted, admit
from edgewatt.controller.claims import held_nodes
from edgewatt.controller.conditions import Verdict, as_conditions, not_ready, verdicts
from edgewatt.controller.loop import Loop
from edgewatt.controller.metrics import PlanMetrics
from edgewatt.controller.news import news
from edgewatt.controller.outcome import Outcome
from edgewatt.controller.reconciler import Reconciler, Shared, next_look
from edgewatt.controller.report import report

FINALIZER = f"{GROUP}/release-nodes"
SUSPENDED = Why("Suspended", "spec.suspend is set, so everything stays as it is")
_IDLE_SECONDS, _RETRY_SECONDS = 30, 3


class PlanLoop(Loop):
    """`let_go` is called when the plan gives up a node, for others to take or release."""

    def __init__(self, shared: Shared, plan: Object, let_go: Callable[[], None]) -> None:
        self.owner = Owner.of(plan)
        super().__init__(str(self.owner))
        self.plan = plan
        self.metrics = PlanMetrics()
        self.node_names: Collection[str] = ()  # the Nodes that it last saw
        self._shared, self._let_go = shared, let_go
        self._status = Status.model_validate(plan.get("status") or {})
        self._reconciler = Reconciler(shared, self.owner, self._status, self.metrics, self.wake)
        self._admitted: Admitted | None = None
        self._refused: tuple[int, Why] | None = None
        self._occupied: set[str] = set(held_nodes(plan))

    def update(self, plan: Object) -> None:
        """Take a newer copy. Our own status writes come back this way, and need no new pass."""
        if int(plan["metadata"]["generation"]) < int(self.plan["metadata"]["generation"]):
            return
        before, self.plan = self.plan["metadata"], plan
        parts = ("generation", "finalizers", "deletionTimestamp")
        if any(plan["metadata"].get(part) != before.get(part) for part in parts):
            self.wake()

    def names(self, edge_node: str | None) -> bool:
        """Whether the plan has this edge node. An edit that is not yet admitted takes none away."""
        names = {node["name"] for node in self.plan["spec"]["edgeNodes"]}
        if self._admitted and not self.plan["spec"].get("suspend"):
            return edge_node in names or edge_node in self._admitted.manifests.resources
        return edge_node in names or edge_node in held_nodes(self.plan)

    def config_map_changed(self, name: str) -> None:
        if self._reconciler.feeds.config_map_changed(name) or name == self.owner.routing_config_map:
            self.wake()

    def uses_service(self, name: str) -> bool:
        models = self._admitted.spec.models if self._admitted else []
        return any(model.cloud_backend and model.cloud_backend.name == name for model in models)

    async def released(self, waiting: list[str]) -> None:
        """For a plan that is being deleted: let it go once no Node is `waiting`."""
        if waiting:
            why = Why("ReleasingNodes", f"waiting to give back {', '.join(waiting)}")
            await self._write_conditions(not_ready(why))
        elif FINALIZER in self.plan["metadata"].get("finalizers", []):
            await self._set_finalizer(False)

    async def stop(self) -> None:
        await super().stop()
        self._reconciler.close()

    async def make_pass(self) -> float:
        try:
            return await self._reconcile()
        except Exception as error:
            self.metrics.reconcile_errors += 1
            if not (isinstance(error, ApiError) and (error.passing or error.status == 409)):
                with contextlib.suppress(ApiError):
                    why = Why("ReconcileFailed", str(error) or repr(error))
                    await self._write_conditions(not_ready(why))
            raise

    async def _reconcile(self) -> float:
        plan = self.plan
        generation, spec = plan["metadata"]["generation"], plan["spec"]
        held = await self._admit(plan) or (SUSPENDED if spec.get("suspend") else None)
        if self._admitted is None:
            assert held is not None
            self._claim(self._occupied)
            await self._write_conditions(not_ready(held), generation)
            self.metrics.reconciled_at = time.time()
            return time.time() + _IDLE_SECONDS

        admitted = self._admitted
        preview = admitted.spec.mode == "Preview"
        frozen = preview or bool(spec.get("suspend")) or spec.get("mode") == "Preview"
        frozen = frozen or admitted.spec.suspend
        self._claim(self._occupied if preview else {*self._occupied, *admitted.manifests.resources})
        if not frozen and FINALIZER not in self.plan["metadata"].get("finalizers", []):
            await self._set_finalizer(True)
        outcome = await self._reconciler.reconcile(admitted, held, frozen)
        await self._record(outcome, generation)
        if outcome.refusals:
            self.metrics.reconcile_errors += 1
            return min(next_look(outcome), time.time() + _RETRY_SECONDS)
        self.metrics.reconciled_at = time.time()
        return next_look(outcome)

    async def _admit(self, plan: Object) -> Why | None:
        """Why this generation cannot be acted on. The last valid one then keeps what runs."""
        generation = plan["metadata"]["generation"]
        if self._admitted and self._admitted.generation == generation:
            return None
        if self._refused is None or self._refused[0] != generation:
            try:
                self._admitted = await admit(
                    self._shared.kube, plan, self._shared.settings.node_label
                )
            except InvalidPlan as error:
                self._refused = generation, Why("InvalidSpec", "; ".join(error.faults[:20]))
            else:
                self._let_go()
                return None
        return self._refused[1]

    def _claim(self, nodes: Collection[str]) -> None:
        if self._shared.claims.claim(str(self.owner), nodes):
            self._let_go()

    async def _set_finalizer(self, present: bool) -> None:
        metadata = self.plan["metadata"]
        others = [each for each in metadata.get("finalizers", []) if each != FINALIZER]
        patch: list[Object] = [
            {"op": "test", "path": "/metadata/uid", "value": self.owner.uid},
            {"op": "test", "path": "/metadata/finalizers", "value": metadata.get("finalizers")},
            {"op": "add", "path": "/metadata/finalizers", "value": others + [FINALIZER] * present},
        ]
        self.update(await self._shared.kube.patch(PLANS, self.plan, patch))

    async def _record(self, outcome: Outcome, generation: int) -> None:
        now, scene = outcome.facts.now, outcome.scene
        conditions = as_conditions(verdicts(outcome), self._status.conditions, generation, now)
        self.metrics.report = report(outcome, conditions, generation)
        good_for = 2 * Timing(outcome.facts.spec).resync + _RETRY_SECONDS
        self.metrics.meter.observe(self.metrics.report.watts, now, good_for)
        self.metrics.late_slots += outcome.heading.late
        self.node_names = set(scene.snapshot.nodes)
        # A node stays ours for as long as our replicas run on it.
        self._occupied = {pair.node for pair in outcome.facts.running}
        await self._write_status(self.metrics.report.status)

    async def _write_conditions(self, found: list[Verdict], generation: int | None = None) -> None:
        """Leaves the rest of the status as it was."""
        generation = generation or self.plan["metadata"]["generation"]
        conditions = as_conditions(found, self._status.conditions, generation, time.time())
        changes = {"conditions": conditions, "observed_generation": generation}
        status = self._status.model_copy(update=changes)
        self.metrics.report = replace(self.metrics.report, status=status)
        await self._write_status(status)

    async def _write_status(self, status: Status) -> None:
        if status == self._status:
            return
        value = status.model_dump(mode="json", by_alias=True, exclude_none=True)
        patch: list[Object] = [
            {"op": "test", "path": "/metadata/uid", "value": self.owner.uid},
            {"op": "add", "path": "/status", "value": value},
        ]
        self.update(await self._shared.kube.patch(PLANS, self.plan, patch, "status"))
        before, self._status = self._status, status
        await events.post(self._shared.kube, self.owner, news(before, status))
