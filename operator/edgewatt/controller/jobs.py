"""What the solver's processes are asked to do. Only they import the planner."""

import time
from collections.abc import Sequence
from functools import partial

from edgewatt.forecast.margin import LINES, plan_with_margin
from edgewatt.planning.problem import Floats, History, NoPlanError, Problem, SlotPlan


def solve(
    problems: Sequence[Problem], history: History, scatter: Floats | None, time_limit: float
) -> tuple[int, SlotPlan]:
    """The first of the problems that has a plan. If none has, why the first has none."""
    from edgewatt.planning.one_step import plan_slot

    deadline, failures = time.monotonic() + 2 * time_limit, []
    for index, problem in enumerate(problems):
        limit = min(max(deadline - time.monotonic(), time_limit / 4), time_limit)
        planner = partial(plan_slot, time_limit=limit if scatter is None else limit / len(LINES))
        try:
            return index, plan_with_margin(planner, problem, history, scatter)
        except NoPlanError as error:
            failures.append(error)
    raise failures[0]


def tighten(problem: Problem, history: History, plan: SlotPlan, seconds: float) -> SlotPlan:
    from edgewatt.planning import one_step

    return one_step.tighten(problem, history, plan, seconds)
