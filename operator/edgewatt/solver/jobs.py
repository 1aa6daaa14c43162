"""Answers one request. The planner is imported only by the process that does so."""

import time
from dataclasses import replace
from functools import partial

from edgewatt.core.desired import from_placement
from edgewatt.core.schedule.solves import INFEASIBLE, Request, Solution, Solve, Tighten
from edgewatt.core.terms import Why
from edgewatt.forecast.margin import LINES, plan_with_margin
from edgewatt.planning.problem import NoPlanError, Problem


def answer(request: Request) -> Solution | Why:
    return _solve(request) if isinstance(request, Solve) else _tighten(request)


def _solve(request: Solve) -> Solution | Why:
    """The first of the attempts that has a placement. If none has, why the first has none."""
    from edgewatt.planning.one_step import plan_slot
    from edgewatt.solver.explain import reasons_on

    history, scatter, seconds = request.history, request.scatter, request.seconds
    deadline, failures = time.monotonic() + 2 * seconds, []
    for attempt in request.attempts:
        problem = Problem(attempt.network, request.demand, request.policy)
        limit = min(max(deadline - time.monotonic(), seconds / 4), seconds)
        planner = partial(plan_slot, time_limit=limit if scatter is None else limit / len(LINES))
        try:
            found = plan_with_margin(planner, problem, history, scatter)
        except NoPlanError as error:
            failures.append(str(error))
            continue
        reasons = reasons_on(problem, history, found)
        desired = from_placement(
            problem.network, problem.demand[0], found.placement, history, reasons
        )
        estimate = replace(desired.estimate, solve_seconds=found.seconds, gap=found.gap)
        desired = replace(desired, estimate=estimate, concession=attempt.concession)
        return Solution(desired, problem, history, found)
    return Why(INFEASIBLE, failures[0])


def _tighten(request: Tighten) -> Solution:
    from edgewatt.planning.one_step import tighten

    solution = request.solution
    found = tighten(solution.problem, solution.history, solution.found, request.seconds)
    estimate = replace(solution.desired.estimate, gap=found.gap)
    return replace(solution, desired=replace(solution.desired, estimate=estimate))
