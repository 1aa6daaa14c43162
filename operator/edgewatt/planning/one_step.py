"""One-step ahead, the default planner: each slot is planned given the one before it."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from edgewatt.planning.fast.slot import Slot
from edgewatt.planning.fast.solve import prove, solve
from edgewatt.planning.packing import pack
from edgewatt.planning.problem import Bools, Floats, History, Problem, SlotPlan
from edgewatt.planning.stability import NodeRules, decide, node_rules

LEAST_PACKING_SECONDS = 1.0  # without a packing there is no plan to return, so this may overrun


def plan_slot(
    problem: Problem,
    history: History,
    *,
    time_limit: float | None = None,
    tighten_seconds: float = 0,
) -> SlotPlan:
    """Plan the problem's first slot; the later ones serve only to look ahead.

    At `time_limit` the best plan so far is returned, with the gap proven so far. Tightening comes
    on top of the limit. Raises NoPlanError when no placement exists.
    """
    return tighten(problem, history, _plan(problem, history, time_limit, {}), tighten_seconds)


def tighten(problem: Problem, history: History, plan: SlotPlan, seconds: float) -> SlotPlan:
    """The same placement, with the best bound that can be proven in `seconds`."""
    if seconds <= 0:
        return plan
    started = time.monotonic()
    rules = node_rules(problem.network, problem.policy, history)
    if plan.kept is not None:
        rules = rules.keeping(plan.kept)
    slot = Slot.of(problem.network, problem.demand[0] * problem.policy.headroom, history, rules)
    bound = prove(slot, plan, started + seconds)
    return replace(plan, bound=bound, seconds=plan.seconds + time.monotonic() - started)


def plan_slots(
    problem: Problem, *, time_limit: float | None = None, tighten_seconds: float = 0
) -> Iterator[SlotPlan]:
    """Plan the whole forecast from an empty network. The limits are per slot."""
    history = History.empty(problem.network)
    packings: dict[bytes, Bools] = {}
    for index in range(len(problem.demand)):
        rest = replace(problem, demand=problem.demand[index:])
        plan = tighten(rest, history, _plan(rest, history, time_limit, packings), tighten_seconds)
        history = history.after(plan.placement)
        yield plan


def _plan(
    problem: Problem, history: History, time_limit: float | None, packings: dict[bytes, Bools]
) -> SlotPlan:
    """`packings` remembers the minimum replicas' placement for each set of nodes that stay off."""
    network, started = problem.network, time.monotonic()
    deadline = math.inf if time_limit is None else started + time_limit

    def solve_slot(demand: Floats, history: History, rules: NodeRules) -> SlotPlan:
        key = rules.stay_off.tobytes()
        if key not in packings:
            seconds = max(deadline - time.monotonic(), LEAST_PACKING_SECONDS)
            packings[key] = pack(network, ~rules.stay_off, seconds)
        return solve(Slot.of(network, demand, history, rules), packings[key].copy(), deadline)

    plan = decide(problem, history, solve_slot, lambda: time.monotonic() >= deadline)
    return replace(plan, seconds=time.monotonic() - started)
