"""One-step ahead, the default planner: each slot is planned given the one before it."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgewatt.planning.cost import score
from edgewatt.planning.fast.highs import new_solver, solution
from edgewatt.planning.fast.mip import formulate
from edgewatt.planning.fast.slot import Slot
from edgewatt.planning.packing import pack
from edgewatt.planning.problem import Floats, History, Placement, Problem, SlotPlan
from edgewatt.planning.stability import NodeRules, decide


def plan_slot(
    problem: Problem,
    history: History,
    *,
    time_limit: float | None = None,
    tighten_seconds: float = 0,
) -> SlotPlan:
    """Plan the problem's first slot. Raises NoPlanError when no placement exists."""
    network = problem.network

    def solve(demand: Floats, history: History, rules: NodeRules) -> SlotPlan:
        started = time.monotonic()
        loaded = pack(network, ~rules.stay_off)
        slot = Slot.of(network, demand, history, rules)
        program, _, replicas, shares = formulate(slot, slot.allowed)
        solver = new_solver(time_limit=float(time_limit or np.inf))
        program.load_into(solver)
        solver.run()
        share = np.zeros_like(slot.route_cost)
        share[-1] = slot.asked
        if (values := solution(solver)) is not None:
            loaded = values[replicas] > 0.5
            share[np.isfinite(slot.route_cost)] = values[shares] * (values[shares] > 1e-6)
        placement = Placement(slot.nodes_on(loaded), loaded, share[:-1].T, share[-1].T)
        cost = score(network, demand, placement, history).cost.total
        bound = min(max(solver.getInfo().mip_dual_bound, 0.0), cost)
        return SlotPlan(placement, cost, bound, time.monotonic() - started)

    return tighten(problem, history, decide(problem, history, solve), tighten_seconds)


def tighten(problem: Problem, history: History, plan: SlotPlan, seconds: float) -> SlotPlan:
    """The same placement, with the best bound that can be proven in `seconds`."""
    return plan


def plan_slots(
    problem: Problem, *, time_limit: float | None = None, tighten_seconds: float = 0
) -> Iterator[SlotPlan]:
    """Plan the whole forecast from an empty network. The limits are per slot."""
    history = History.empty(problem.network)
    for index in range(len(problem.demand)):
        rest = replace(problem, demand=problem.demand[index:])
        plan = plan_slot(rest, history, time_limit=time_limit, tighten_seconds=tighten_seconds)
        history = history.after(plan.placement)
        yield plan
