"""Keeps placements computed for the current slot and for those that must soon be prepared."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from edgewatt.api.timing import Timing
from edgewatt.cluster.sites import Why
from edgewatt.controller import jobs
from edgewatt.controller.explain import reasons_on
from edgewatt.controller.goal import Goal, goal_of
from edgewatt.controller.situation import Attempt
from edgewatt.controller.solver import SolverError, SolverPool
from edgewatt.planning.problem import Floats, History, NoPlanError, Policy, Problem, SlotPlan

log = logging.getLogger(__name__)

_GOOD_ENOUGH_GAP = 1e-3
_QUICK_SECONDS = 0.5


@dataclass(frozen=True)
class Solvers:
    """Tightening a gap has processes of its own, so that it never delays a placement."""

    planning: SolverPool
    tightening: SolverPool


@dataclass(frozen=True, eq=False)
class Request:
    slot: int
    attempts: Sequence[Attempt]
    demand: Floats
    scatter: Floats | None  # of a predicted demand
    policy: Policy
    history: History
    timing: Timing


@dataclass(eq=False)
class Solved:
    goal: Goal
    problem: Problem
    history: History
    plan: SlotPlan
    tightened: bool = False


@dataclass(frozen=True)
class Failure:
    why: Why
    retry_at: float
    count: int


class Schedule:
    def __init__(self, solvers: Solvers, wake: Callable[[], None], failed: Callable[[], None]):
        self.solved: dict[int, Solved] = {}
        self.failures: dict[int, Failure] = {}
        self._solvers, self._wake, self._failed = solvers, wake, failed
        self._inputs: object = None
        self._begun_at = 0.0
        self._solving: tuple[int, asyncio.Task[None]] | None = None
        self._tightening: tuple[Solved, asyncio.Task[None]] | None = None

    def advance(self, slot: int, inputs: object) -> bool:
        """Forget past slots; and all of them if `inputs` have changed, which is what it returns."""
        changed, self._inputs = inputs != self._inputs, inputs
        self.solved = {k: v for k, v in self.solved.items() if k >= slot and not changed}
        self.failures = {k: v for k, v in self.failures.items() if k >= slot and not changed}
        if self._solving and (changed or self._solving[0] < slot):
            self._solving[1].cancel()
            self._solving = None
        if self._tightening and self._tightening[0] not in self.solved.values():
            self._tightening[1].cancel()
            self._tightening = None
        return changed

    def lacks(self, slot: int, now: float) -> bool:
        failure = self.failures.get(slot)
        return slot not in self.solved and (failure is None or now >= failure.retry_at)

    @property
    def idle(self) -> bool:
        return self._solving is None or self._solving[1].done()

    def begin(self, request: Request) -> None:
        self._solving = request.slot, asyncio.create_task(self._solve(request))
        self._begun_at = time.monotonic()

    async def answered_quickly(self) -> bool:
        """Wait a moment for a solve that has just begun; most take no longer."""
        patience = self._begun_at + _QUICK_SECONDS - time.monotonic()
        if self._solving is None or patience <= 0:
            return False
        done, _ = await asyncio.wait([self._solving[1]], timeout=patience)
        return bool(done)

    def tighten(self, slot: int, seconds: float) -> None:
        solved = self.solved.get(slot)
        if solved is None or solved.tightened:
            return
        if solved.plan.gap is None or solved.plan.gap > _GOOD_ENOUGH_GAP:
            solved.tightened = True
            self._tightening = solved, asyncio.create_task(self._tighten(solved, seconds))

    def close(self) -> None:
        for _, task in filter(None, (self._solving, self._tightening)):
            task.cancel()

    async def _solve(self, request: Request) -> None:
        problems = [Problem(a.network, request.demand, request.policy) for a in request.attempts]
        limit, history = request.timing.solve, request.history
        try:
            job = partial(jobs.solve, problems, history, request.scatter, limit)
            index, plan = await self._solvers.planning.run(job, limit)
            problem = problems[index]
            reasons = reasons_on(problem, history, plan)
            goal = goal_of(problem.network, problem.demand[0], plan.placement, history, reasons)
        except NoPlanError as error:
            self._fail(request, Why("NoFeasiblePlan", str(error)), request.timing.slot)
        except Exception as error:
            log.error("the solver failed: %r", error, exc_info=not isinstance(error, SolverError))
            self._fail(request, Why("SolveFailed", str(error) or repr(error)), 1)
        else:
            concession = request.attempts[index].concession
            goal = replace(goal, solve_seconds=plan.seconds, gap=plan.gap, concession=concession)
            # Later slots were planned on another history.
            self.solved = {k: v for k, v in self.solved.items() if k < request.slot}
            self.solved[request.slot] = Solved(goal, problem, history, plan)
            self.failures.pop(request.slot, None)
        self._wake()

    def _fail(self, request: Request, why: Why, pause: float) -> None:
        count = self.failures[request.slot].count + 1 if request.slot in self.failures else 1
        pause = min(pause * 2 ** min(count - 1, 10), request.timing.slot)
        self.failures[request.slot] = Failure(why, time.time() + pause, count)
        self._failed()

    async def _tighten(self, solved: Solved, seconds: float) -> None:
        job = partial(jobs.tighten, solved.problem, solved.history, solved.plan, seconds)
        try:
            plan = await self._solvers.tightening.run(job, seconds)
        except Exception as error:
            log.warning("the gap could not be tightened: %r", error)
            return
        solved.goal = replace(solved.goal, gap=plan.gap)
        self._wake()
