"""The solves that are wanted, their answers, and the placements that are at hand for each slot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from edgewatt.core.desired import Desired
from edgewatt.core.schedule.attempts import Attempt
from edgewatt.core.terms import Why
from edgewatt.planning.problem import Floats, History, Policy, Problem, SlotPlan

INFEASIBLE, SOLVE_FAILED = "NoFeasiblePlan", "SolveFailed"
_GOOD_ENOUGH_GAP = 1e-3
_QUICK_SECONDS = 0.5  # most solves take no longer


@dataclass(frozen=True, eq=False)
class Solve:
    """A request for one slot's placement. The first attempt that has one gives it."""

    slot: int
    attempts: Sequence[Attempt]
    demand: Floats  # (K, I, S): the slot, and its look-ahead
    scatter: Floats | None  # of a predicted demand
    policy: Policy
    history: History
    seconds: float  # its time limit
    asked_at: float


@dataclass(frozen=True, eq=False)
class Solution:
    desired: Desired
    problem: Problem
    history: History
    found: SlotPlan


@dataclass(frozen=True, eq=False)
class Tighten:
    """A request to prove more of a solution. It changes only the gap that is reported."""

    slot: int
    solution: Solution
    seconds: float


Request = Solve | Tighten


@dataclass(frozen=True, eq=False)
class Answer:
    request: Request
    result: Solution | Why


@dataclass(frozen=True)
class Failure:
    why: Why
    retry_at: float
    count: int


@dataclass(frozen=True, eq=False)
class Solves:
    inputs: object = None  # what all of these were made from
    solved: Mapping[int, Solution] = field(default_factory=dict)
    failures: Mapping[int, Failure] = field(default_factory=dict)
    solving: Solve | None = None  # one at a time, since each slot builds on the one before
    tightening: Tighten | None = None
    tightened: int | None = None  # the last slot for which that was asked

    @property
    def wanted(self) -> tuple[Request, ...]:
        return tuple(each for each in (self.solving, self.tightening) if each)

    def patience(self, now: float) -> float:
        return max(self.solving.asked_at + _QUICK_SECONDS - now, 0) if self.solving else 0.0

    def lacks(self, slot: int, now: float) -> bool:
        failure = self.failures.get(slot)
        return slot not in self.solved and (failure is None or now >= failure.retry_at)

    def planned_for(self, slot: int) -> Floats | None:
        """The (I, S) demand that a slot is, or is being, planned for."""
        if self.solving and self.solving.slot == slot:
            return self.solving.demand[0, :]
        return self.solved[slot].problem.demand[0, :] if slot in self.solved else None

    def from_slot(self, slot: int) -> "Solves":
        """Without what belongs to earlier slots."""
        return replace(
            self,
            solved={k: each for k, each in self.solved.items() if k >= slot},
            failures={k: each for k, each in self.failures.items() if k >= slot},
            solving=self.solving if self.solving and self.solving.slot >= slot else None,
            tightening=self.tightening if self.tightened == slot else None,
        )

    def tighten(self, slot: int, seconds: float) -> "Solves":
        solution = self.solved[slot]
        gap = solution.found.gap
        if self.tightened == slot or (gap is not None and gap <= _GOOD_ENOUGH_GAP):
            return self
        return replace(self, tightening=Tighten(slot, solution, seconds), tightened=slot)

    def answered(
        self, answers: Sequence[Answer], now: float, slot_seconds: float
    ) -> tuple["Solves", int]:
        """With the answers that are still wanted; and how many of those gave no placement."""
        solves, failed = self, 0
        for answer in answers:
            slot, result = answer.request.slot, answer.result
            if answer.request is solves.tightening:
                better = {} if isinstance(result, Why) else {slot: result}
                solves = replace(solves, tightening=None, solved={**solves.solved, **better})
            elif answer.request is solves.solving and isinstance(result, Why):
                solves, failed = solves._failed(slot, result, now, slot_seconds), failed + 1
            elif answer.request is solves.solving and isinstance(result, Solution):
                solves = solves._solved(slot, result)
        return solves, failed

    def _solved(self, slot: int, solution: Solution) -> "Solves":
        # Later slots were planned on another history.
        earlier = {k: each for k, each in self.solved.items() if k < slot}
        failures = {k: each for k, each in self.failures.items() if k != slot}
        return replace(self, solving=None, solved={**earlier, slot: solution}, failures=failures)

    def _failed(self, slot: int, why: Why, now: float, slot_seconds: float) -> "Solves":
        count = self.failures[slot].count + 1 if slot in self.failures else 1
        pause = slot_seconds if why.reason == INFEASIBLE else 2 ** min(count - 1, 10)
        failure = Failure(why, now + min(pause, slot_seconds), count)
        return replace(self, solving=None, failures={**self.failures, slot: failure})
