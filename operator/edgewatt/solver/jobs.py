"""Answers one request. The planner is imported only by the process that does so."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from edgewatt.core.desired import from_placement, shares_of
from edgewatt.core.schedule.attempts import Attempt
from edgewatt.core.schedule.solves import INFEASIBLE, Request, Solution, Solve, Tighten
from edgewatt.core.terms import Why
from edgewatt.forecast.margin import LINES, plan_with_margin
from edgewatt.planning.problem import NoPlanError, Problem
from edgewatt.solver import no_cloud


def answer(request: Request) -> Solution | Why:
    return _solve(request) if isinstance(request, Solve) else _tighten(request)


def _solve(request: Solve) -> Solution | Why:
    """The first attempt that has a placement, or a relief that does better. Else why none has."""
    seconds = request.seconds
    deadline, failures = time.monotonic() + 2 * seconds, []
    best: Solution | None = None
    for attempt in request.attempts:
        if best and not (attempt.relief and best.falls_short and _differs(attempt, best, request)):
            continue
        limit = min(max(deadline - time.monotonic(), seconds / 4), seconds)
        try:
            found = _attempt(request, attempt, limit)
        except NoPlanError as error:
            failures.append(str(error))
            continue
        if best is None or _is_better(found, best):
            best = found
    return best or Why(INFEASIBLE, failures[0])


def _attempt(request: Solve, attempt: Attempt, limit: float) -> Solution:
    from edgewatt.planning.one_step import plan_slot
    from edgewatt.solver.explain import reasons_on

    network, history, scatter = attempt.network, request.history, request.scatter
    if attempt.wakes_resting:
        rested = np.where(history.node_on, history.slots_in_state, np.inf)
        history = replace(history, slots_in_state=rested)
    lacking, demand = ~request.cloud_ready, request.demand[0]
    servable = no_cloud.servable(network, request.demand, lacking)
    problem = Problem(no_cloud.priced_out(network, lacking), servable, request.policy)
    planner = partial(plan_slot, time_limit=limit if scatter is None else limit / len(LINES))
    found = plan_with_margin(planner, problem, history, scatter)

    placement = no_cloud.widened(network, found.placement, servable[0], lacking)
    # What reaches no node is in excess too, though no placement could help it.
    placement = replace(placement, cloud_share=placement.cloud_share + (servable[0] < demand))
    found = replace(found, placement=replace(found.placement, loaded=placement.loaded))
    served = no_cloud.at_the_edge(network, placement, lacking)
    desired = from_placement(network, demand, served, history, reasons_on(problem, history, found))
    desired = replace(
        desired,
        shares=shares_of(network, placement),
        estimate=replace(desired.estimate, solve_seconds=found.seconds, gap=found.gap),
        concession=attempt.concession,
    )
    excess = float(no_cloud.excess(placement, demand, lacking).sum())
    return Solution(request, desired, problem, history, found, excess, attempt.lent & desired.pairs)


def _differs(attempt: Attempt, best: Solution, request: Solve) -> bool:
    history = request.history
    resting = ~history.node_on & (history.slots_in_state < request.policy.min_off_slots)
    return bool(resting.any() or (attempt.network.allowed != best.problem.network.allowed).any())


def _is_better(found: Solution, best: Solution) -> bool:
    if abs(found.excess - best.excess) > no_cloud.NEGLIGIBLE:
        return found.excess < best.excess
    return bool(best.desired.concession and not found.desired.concession)


def _tighten(request: Tighten) -> Solution:
    from edgewatt.planning.one_step import tighten

    solution = request.solution
    found = tighten(solution.problem, solution.history, solution.found, request.seconds)
    estimate = replace(solution.desired.estimate, gap=found.gap)
    return replace(solution, desired=replace(solution.desired, estimate=estimate))
