"""The loop of one plan: read, let the core decide, act, and report."""

import contextlib
import time
from collections.abc import Callable, Collection

from edgewatt.api.checks import InvalidPlan
from edgewatt.cluster import events, plans
from edgewatt.cluster.admission import Admitted, admit
from edgewatt.cluster.client import ApiError, Object
from edgewatt.cluster.executor import Executor, Receipt
from edgewatt.cluster.observe import observe
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.reader import LiveObjects, Reader
from edgewatt.controller.feeds import Feeds
from edgewatt.controller.loop import Loop
from edgewatt.controller.shared import Shared
from edgewatt.controller.solves import RunningSolves
from edgewatt.core import claims
from edgewatt.core.decision import Decision
from edgewatt.core.memory import recall
from edgewatt.core.observed import Observed, StoredPlan
from edgewatt.core.plan import Plan
from edgewatt.core.reconcile import reconcile
from edgewatt.core.release import kept_nodes
from edgewatt.core.terms import Why
from edgewatt.reporting.events import events_between
from edgewatt.reporting.feedback import Feedback
from edgewatt.reporting.reporter import Reporter

_IDLE_SECONDS, _RETRY_SECONDS = 30, 3


class PlanLoop(Loop):
    """`let_go` is called when the plan gives up a node, for others to take or release."""

    def __init__(self, shared: Shared, item: Object, let_go: Callable[[], None]) -> None:
        self.owner = owner = Owner.of(item)
        super().__init__(str(owner))
        self.item = item
        self.node_names: Collection[str] = ()  # the Nodes that it last saw
        self._shared, self._let_go = shared, let_go
        self._written = plans.status_of(item)
        self._memory = recall(self._written)
        self.reporter = Reporter(self._written)
        self._admitted: Admitted | None = None  # the last valid generation
        self._rejected = 0, ""  # the last invalid one, and its faults
        prometheus = shared.prometheus_for(owner.namespace)
        self._feeds = Feeds(shared.kube, owner.namespace, prometheus, self.wake)
        self._reader = Reader(
            shared.kube, owner, shared.settings.node_label, shared.pods, shared.daemon_sets
        )
        self._executor = Executor(shared.kube, shared.power)
        self._solves = RunningSolves(shared.solvers, self.wake)

    def update(self, item: Object) -> None:
        """Take a newer copy. Our own status writes come back this way, and need no new pass."""
        if int(item["metadata"]["generation"]) < int(self.item["metadata"]["generation"]):
            return
        before, self.item = self.item["metadata"], item
        parts = ("generation", "finalizers", "deletionTimestamp")
        if any(item["metadata"].get(part) != before.get(part) for part in parts):
            self.wake()

    @property
    def edge_nodes(self) -> frozenset[str]:
        return kept_nodes(self._plan, self._stored(self.item))

    def config_map_changed(self, name: str) -> None:
        if self._feeds.config_map_changed(name) or name == self.owner.routing_config_map:
            self.wake()

    def changes_missed(self) -> None:
        self._feeds.reread()
        self.wake()

    def uses_service(self, name: str) -> bool:
        models = self._plan.spec.models if self._plan else []
        return any(model.cloud_backend and model.cloud_backend.name == name for model in models)

    async def released(self, waiting: list[str]) -> None:
        """For a plan that is being deleted: let it go once no Node is `waiting`."""
        if waiting:
            why = Why("ReleasingNodes", f"waiting to give back {', '.join(waiting)}")
            await self._not_ready(why, self.item)
        elif plans.has_finalizer(self.item):
            self.update(await plans.set_finalizer(self._shared.kube, self.item, False))

    async def stop(self) -> None:
        await super().stop()
        self._solves.want(())
        self._feeds.close()
        self._reader.close()

    async def make_pass(self) -> float:
        try:
            return await self._pass(self.item)
        except Exception as error:
            self.reporter.metrics.reconcile_errors += 1
            if not (isinstance(error, ApiError) and (error.passing or error.status == 409)):
                with contextlib.suppress(ApiError):
                    why = Why("ReconcileFailed", str(error) or repr(error))
                    await self._not_ready(why, self.item)
            raise

    async def _pass(self, item: Object) -> float:
        await self._admit(item)
        stored, shared, metrics = self._stored(item), self._shared, self.reporter.metrics
        self._claim(claims.wanted_nodes(self._plan, stored, self._memory))
        if self._admitted is None:
            await self._not_ready(Why("InvalidSpec", stored.faults), item)
            metrics.reconciled_at = time.time()
            return time.time() + _IDLE_SECONDS

        plan, manifests = self._admitted
        await self._feeds.update(plan.spec)
        live = await self._reader.read(manifests)
        self.node_names = set(live.nodes)
        claimed = claims.of_others(shared.claims, stored.key)
        observed = observe(
            live, shared.settings, shared.power.reading, stored, claimed, time.time()
        )
        decision = self._decide(plan, observed)
        if await self._solves.answered_within(decision.patience):
            decision = self._decide(plan, observed)
        receipt = await self._act(live, observed, decision)

        feeds, resync = self._feeds, plan.timing.resync
        routing = self.owner.routing_config_map
        feedback = Feedback(routing, receipt.refusals, feeds.problem, feeds.measured)
        good_for = 2 * resync + _RETRY_SECONDS
        self.reporter.carried_out(decision, receipt.done, feedback, stored.generation, good_for)
        await self._write_status()
        if receipt.refusals:
            metrics.reconcile_errors += 1
            return min(decision.next_look, time.time() + _RETRY_SECONDS)
        metrics.reconciled_at = time.time()
        return min(decision.next_look, observed.now + resync)

    def _decide(self, plan: Plan, observed: Observed) -> Decision:
        forecast, answers = self._feeds.forecast, self._solves.answers()
        decision = reconcile(plan, observed, forecast, answers, self._memory)
        self._memory = decision.memory
        self._solves.want(decision.solves)
        self.reporter.count(decision)
        return decision

    async def _act(self, live: LiveObjects, observed: Observed, decision: Decision) -> Receipt:
        for name in decision.poll:
            self._shared.power.poll(live.nodes[name])
        if decision.frozen:
            return Receipt()
        if not plans.has_finalizer(self.item):
            self.update(await plans.set_finalizer(self._shared.kube, self.item, True))
        return await self._executor.carry_out(live, observed, decision.weights, decision.steps)

    async def _admit(self, item: Object) -> None:
        generation = item["metadata"]["generation"]
        if generation in (self._plan and self._plan.generation, self._rejected[0]):
            return
        try:
            self._admitted = await admit(self._shared.kube, item, self._shared.settings)
        except InvalidPlan as error:
            self._rejected = generation, "; ".join(error.faults[:20])
        else:
            self._let_go()

    @property
    def _plan(self) -> Plan | None:
        return self._admitted.plan if self._admitted else None

    def _stored(self, item: Object) -> StoredPlan:
        generation, faults = self._rejected
        current = generation == item["metadata"]["generation"]
        return plans.read_plan(item, self._written, faults if current else "")

    def _claim(self, nodes: Collection[str]) -> None:
        before = self._shared.claims
        self._shared.claims = claims.claim(before, self.name, nodes)
        if before.keys() - self._shared.claims.keys():
            self._let_go()

    async def _not_ready(self, why: Why, item: Object) -> None:
        self.reporter.not_ready(why, item["metadata"]["generation"], time.time())
        await self._write_status()

    async def _write_status(self) -> None:
        before, status = self._written, self.reporter.status
        if status != before:
            self.update(await plans.write_status(self._shared.kube, self.item, status))
            self._written = status
            await events.post(self._shared.kube, self.owner, events_between(before, status))
