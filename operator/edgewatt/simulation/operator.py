"""The operator's process, on the virtual clock. It does what `controller/` does, and no more.

It has no periodic resync: it looks when something has changed, or when the core has asked.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from edgewatt.api.status import Status
from edgewatt.core import claims
from edgewatt.core.decision import Decision
from edgewatt.core.memory import recall
from edgewatt.core.plan import Grants, Plan
from edgewatt.core.reconcile import reconcile
from edgewatt.core.release import RELEASE_POLL_SECONDS, kept_nodes, releases
from edgewatt.core.solves import Answer, Improve, Request, Solution, Solve
from edgewatt.core.steps import Mark, SetPower, Step
from edgewatt.core.terms import Routing, Why
from edgewatt.forecast.live import LiveSource
from edgewatt.forecast.outlook import Forecast, forecast_inputs
from edgewatt.forecast.table import inline_table
from edgewatt.forecast.watched import LiveWatch
from edgewatt.reporting.feedback import Feedback
from edgewatt.reporting.reporter import Reporter
from edgewatt.simulation.cluster import Cluster
from edgewatt.simulation.tenant import Tenant
from edgewatt.simulation.trace import TracedDemand
from edgewatt.solver import jobs

WATCH_SECONDS = 0.1  # from a change to the pass that sees it
RETRY_SECONDS = 3  # after a write that failed

Write = Step | Routing | Status


def real_planner(
    solve: Solve, seconds: float = math.inf, plan_slot: jobs.SlotPlanner | None = None
) -> Solution | Why:
    """With no time limit and no time reported, a run does not depend on the machine."""
    answer = jobs.answer(replace(solve, seconds=seconds), plan_slot)
    if isinstance(answer, Why):
        return answer
    estimate = replace(answer.desired.estimate, solve_seconds=None)
    return replace(answer, desired=replace(answer.desired, estimate=estimate))


def every_write_lands(_tenant: Tenant | None, _write: Write, apply: Callable[[], None]) -> bool:
    apply()
    return True


@dataclass
class Setup:
    """What outlives a restart. Its functions are where a caller can watch, or disturb."""

    grants: Grants = field(default_factory=lambda: Grants(power_off=True))
    planner: Callable[[Solve], Solution | Why] = real_planner
    # How far the real one gets depends on the machine, so by default no placement is improved.
    improver: Callable[[Improve], Solution] | None = None
    solve_seconds: float = 0.3  # on the virtual clock
    # Applies a write, or does not, and says whether it seemed to succeed.
    write: Callable[[Tenant | None, Write, Callable[[], None]], bool] = every_write_lands


class Operator:
    def __init__(self, cluster: Cluster, setup: Setup) -> None:
        self.loops: dict[str, PlanLoop] = {}
        self.claims = claims.first_claims(each.stored() for each in cluster.tenants.values())
        self.cluster, self.setup = cluster, setup
        self._due = cluster.now
        self._drained_at: dict[Tenant, float] = {}

    def wake(self) -> None:
        soon = self.cluster.now + WATCH_SECONDS
        self._due = min(self._due, soon)
        for loop in self.loops.values():
            loop.due = min(loop.due, soon)

    def next_look(self, before: float) -> float:
        """Live demand is read up to then, since nothing in the cluster bears on it."""
        loops = self.loops.values()
        while True:
            due = min([before, self._due, *(loop.due for loop in loops)])
            first = min(loops, key=lambda loop: loop.refresh_at, default=None)
            if first is None or first.refresh_at > due:
                return due
            first.refresh()

    def run(self) -> None:
        """Make every pass that is due."""
        now, tenants = self.cluster.now, self.cluster.tenants
        for key, loop in list(self.loops.items()):
            if tenants.get(key) is not loop.tenant or loop.tenant.deleting:
                del self.loops[key]
        if now >= self._due:
            for key, tenant in tenants.items():
                if key not in self.loops and not tenant.deleting:
                    self.loops[key] = PlanLoop(self, tenant)
            self._release()
        for loop in self.loops.values():
            if now >= loop.due:
                loop.make_pass()

    def write(self, tenant: Tenant | None, write: Write, apply: Callable[[], None]) -> bool:
        def apply_and_watch() -> None:
            apply()
            if not isinstance(write, SetPower | Status):
                self.wake()

        return self.setup.write(tenant, write, apply_and_watch)

    def _release(self) -> None:
        cluster = self.cluster
        kept = {
            key: kept_nodes(each.plan, each.tenant.stored()) for key, each in self.loops.items()
        }
        self._due, waiting, now = math.inf, set(), cluster.now + cluster.clock_error
        for node, step, why in releases(cluster.marked_nodes(), kept, now):
            apply = partial(cluster.change_node, node.marked_by, step) if step else None
            if (step and apply and not self.write(None, step, apply)) or why:
                waiting.add(node.marked_by)
                self._due = min(self._due, cluster.now + RELEASE_POLL_SECONDS)
        for key, tenant in list(cluster.tenants.items()):
            if tenant.deleting and self._has_drained(tenant) and key not in waiting:
                del cluster.tenants[key]
        for key in set(self.claims.values()) - cluster.tenants.keys():
            self.claims = claims.claim(self.claims, key, ())
            self.wake()

    def _has_drained(self, tenant: Tenant) -> bool:
        """For a plan that is being deleted: take its routes away, and wait."""
        now, gateway = self.cluster.now, tenant.gateway
        if gateway.published.back_ends:
            self.write(tenant, Routing(), partial(gateway.publish, Routing(), {}, now))
            self._due = min(self._due, now + RELEASE_POLL_SECONDS)
            return False
        pods = [pod for each in tenant.deployments.values() for pod in each.pods if pod.live]
        if not (pods and tenant.last_valid):
            return True
        plan = tenant.plan(*tenant.last_valid, self.setup.grants)
        drain = max(plan.drain_seconds(pod.pair.model, pod.pre_stop_seconds) for pod in pods)
        drained_at = self._drained_at.setdefault(tenant, now + drain)
        self._due = min(self._due, drained_at if now < drained_at else math.inf)
        return now >= drained_at


def _slots_in_view(plan: Plan) -> int:
    """No later one is ever asked for, so none need be predicted."""
    timing, spec = plan.timing, plan.spec
    lead = sum(map(timing.start, spec.models)) + 2 * max(map(timing.boot, spec.edge_nodes))
    return plan.policy.look_ahead_slots + math.ceil((lead + 2 * timing.solve) / timing.slot) + 1


class PlanLoop:
    def __init__(self, operator: Operator, tenant: Tenant) -> None:
        self.tenant, self.due = tenant, operator.cluster.now
        self.plan: Plan | None = None
        self.decision: Decision | None = None  # the last that was carried out
        self.reporter = Reporter(tenant.status)
        self._operator, self._memory = operator, recall(tenant.status)
        self.asked: dict[Request, float] = {}  # when each will be answered
        self._latest: Decision | None = None
        self._table: Forecast | None = None
        self._source: LiveSource | LiveWatch | None = None
        self._measured: TracedDemand | None = None
        self.refresh_at = math.inf

    def refresh(self) -> None:
        now = self.refresh_at
        if self._source and self._measured:
            self._source.refresh(now)
            self.refresh_at, forecast = self._measured.next_news(now), self._forecast()
            if self._latest is None or forecast is None or self._latest.is_outdated_by(forecast):
                self.due = min(self.due, now)

    def make_pass(self) -> None:
        operator, tenant, now = self._operator, self.tenant, self._operator.cluster.now
        self.due = math.inf
        valid = tenant.last_valid if tenant.faults else (tenant.generation, tenant.spec)
        if valid and (self.plan is None or self.plan.generation < valid[0]):
            self._admit(tenant.plan(*valid, operator.setup.grants))
        wanted = claims.wanted_nodes(self.plan, tenant.stored(), self._memory)
        before, operator.claims = operator.claims, claims.claim(operator.claims, tenant.key, wanted)
        if before.keys() - operator.claims.keys():
            operator.wake()
        if self.plan is None:
            self.reporter.not_ready(Why("InvalidSpec", tenant.faults), tenant.generation, now)
            self._write_status()
            return

        decision = self._decide(self.plan, now)
        answered_at = min(self.asked.values(), default=math.inf)
        if answered_at > now + decision.patience:
            self._carry_out(decision)
        next_look = decision.next_look - operator.cluster.clock_error
        next_look = max(next_look, math.nextafter(now, math.inf))
        self.due = min(self.due, next_look, answered_at)

    def _forecast(self) -> Forecast | None:
        if isinstance(self._source, LiveSource):
            return self._source.forecast
        return self._source.over(self._table) if self._source and self._table else self._table

    def _admit(self, plan: Plan) -> None:
        spec, trace = plan.spec, self.tenant.trace
        if self.plan is None or forecast_inputs(spec) != forecast_inputs(self.plan.spec):
            self._table = self.tenant.table if spec.forecast.demand is None else inline_table(spec)
            self._source, self.refresh_at = None, math.inf
            if spec.forecast.prometheus and trace:
                self._measured = TracedDemand(trace, spec.slot_seconds)
                self._source = (
                    LiveWatch(spec, self._measured)
                    if spec.forecast.is_written
                    else LiveSource(spec, self._measured, _slots_in_view(plan))
                )
                self.refresh_at = self._operator.cluster.now
                self.refresh()
        self.plan = plan
        if not (plan.preview or spec.suspend):
            self.tenant.last_valid = plan.generation, spec
        self._operator.wake()

    def _decide(self, plan: Plan, now: float) -> Decision:
        operator, tenant = self._operator, self.tenant
        setup = operator.setup
        answers = [self._answer(request) for request, due in self.asked.items() if now >= due]

        claimed = claims.of_others(operator.claims, tenant.key)
        observed = operator.cluster.observe(tenant, plan, claimed)
        forecast = tenant.forecast(plan.spec) if tenant.forecast else self._forecast()
        decision = reconcile(plan, observed, forecast, answers, self._memory)
        self._memory, self._latest = decision.memory, decision
        self.reporter.count(decision)

        self.asked = {
            request: self.asked.get(
                request, now + (setup.solve_seconds if is_solve else request.seconds)
            )
            for request in decision.solves
            if (is_solve := isinstance(request, Solve)) or setup.improver
        }
        return decision

    def _answer(self, request: Request) -> Answer:
        setup = self._operator.setup
        if isinstance(request, Solve):
            return Answer(request, setup.planner(request))
        return Answer(request, setup.improver(request) if setup.improver else request.solution)

    def _carry_out(self, decision: Decision) -> None:
        tenant, cluster, routing = self.tenant, self._operator.cluster, decision.routing
        self.decision, gateway, at = decision, tenant.gateway, decision.plan.addresses
        published = True
        if routing and (routing != gateway.published or gateway.addresses.keys() != at.keys()):
            published = self._write(routing, partial(gateway.publish, routing, at, cluster.now))
        done, refusals = [], ["the weights were refused"] * (not published)
        for step in decision.steps:
            if isinstance(step, Mark | SetPower):
                apply = partial(cluster.change_node, tenant.key, step)
            else:
                apply = partial(cluster.change_replica, tenant, decision.plan, step)
            if self._write(step, apply):
                done.append(step)
            else:
                refusals.append(f"{step} was refused")
        feedback = Feedback("routing", refusals, published=published)
        self.reporter.carried_out(decision, done, feedback, tenant.generation, math.inf)
        self._write_status()

    def _write_status(self) -> None:
        if (status := self.reporter.status) != self.tenant.status:
            self._write(status, partial(setattr, self.tenant, "status", status))

    def _write(self, write: Write, apply: Callable[[], None]) -> bool:
        if not (written := self._operator.write(self.tenant, write, apply)):
            self.due = min(self.due, self._operator.cluster.now + RETRY_SECONDS)
        return written
