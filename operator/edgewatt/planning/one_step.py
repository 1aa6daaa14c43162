"""One-step ahead, the default planner: each slot is planned given the one before it.

Weights on pools go to `price_search/`. Energy and whole cards go to `window_search/`, which also
completes a slot that the price search leaves partly unserved. It is imported only then, since a
small plan takes little longer than the imports.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgewatt.planning.cloud_price import priced_out
from edgewatt.planning.cost import LEAST_SAVING, compared, score, shortfall
from edgewatt.planning.packing import pack
from edgewatt.planning.price_search import solve as price_search
from edgewatt.planning.price_search.node_sets import MAX_NODES
from edgewatt.planning.price_search.slot import Slot
from edgewatt.planning.problem import Bools, Floats, History, Network, Problem, SlotPlan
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
    slot = problem.network, _demand(problem), history, _rules_of(plan, problem, history)
    if problem.network.is_weighted_pools and not any(plan.shortfall):
        bound = price_search.prove(_priced(*slot), plan, started + seconds)
    else:
        from edgewatt.planning.window_search import solve as window_search

        bound = window_search.prove(window_search.SlotProgram(*slot), plan, started + seconds)
    return replace(plan, bound=bound, seconds=plan.seconds + time.monotonic() - started)


def may_improve(problem: Problem, plan: SlotPlan) -> bool:
    """Whether more time is likely to find a better placement, and not just a better bound."""
    if problem.policy.survive_node_loss:
        return False
    if problem.network.allowed.any(axis=0).sum() > MAX_NODES:
        return plan.gap is None or plan.gap > 2 * LEAST_SAVING
    return not problem.network.is_weighted_pools and (plan.gap or 0) > 4 * LEAST_SAVING


def improve(problem: Problem, history: History, plan: SlotPlan, seconds: float) -> SlotPlan | None:
    """A placement that is worth moving to, from `plan`'s, which is taken to be running.

    The moves are paid for, and the minimum times hold. Its figures are for the same slot and
    history as `plan`'s, and so is its bound.
    """
    from edgewatt.planning.window_search import solve as window_search

    network, demand, now = problem.network, _demand(problem), plan.placement
    same = now.node_on == history.node_on
    running = History(now.replicas, now.node_on, np.where(same, history.slots_in_state, 0))
    rules, first = node_rules(network, problem.policy, running), _rules_of(plan, problem, history)
    rules = replace(
        rules,
        stay_on=rules.stay_on | first.stay_on,
        max_off=max(rules.max_off - int((first.running & ~now.node_on).sum()), 0),
    )
    program, deadline = (
        window_search.SlotProgram(network, demand, running, rules),
        time.monotonic() + seconds,
    )
    found = window_search.solve(program, now.loaded, deadline, at_length=True)
    staying = score(network, demand, now, running)
    worthwhile = (*shortfall(network, staying), staying.cost.total * (1 - LEAST_SAVING))
    if compared((*found.shortfall, found.objective), worthwhile) >= 0:
        return None
    objective = score(network, demand, found.placement, history).cost.total
    bound = None if plan.bound is None else min(plan.bound, objective)
    return replace(
        found,
        objective=objective,
        bound=bound,
        seconds=plan.seconds + found.seconds,
        kept=plan.kept,
    )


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
        slot, packing = (network, demand, history, rules), packings[key].copy()
        if network.is_weighted_pools:
            plan = price_search.solve(_priced(*slot), packing, deadline)
            if not (plan.placement.cloud_share * network.no_cloud).any():
                # It paid no price for the missing cloud, so its cost and its bound hold.
                return replace(plan, shortfall=(0.0,) if network.is_ranked else ())
        from edgewatt.planning.window_search import solve as window_search

        program = window_search.SlotProgram(*slot)
        if network.is_weighted_pools:
            return window_search.completed(program, plan.placement, deadline)
        return window_search.solve(program, packing, deadline)

    plan = decide(problem, history, solve_slot, lambda: time.monotonic() >= deadline)
    return replace(plan, seconds=time.monotonic() - started)


def _priced(network: Network, demand: Floats, history: History, rules: NodeRules) -> Slot:
    return Slot.of(priced_out(network, network.no_cloud), demand, history, rules)


def _demand(problem: Problem) -> Floats:
    return np.asarray(problem.demand[0] * problem.policy.headroom)


def _rules_of(plan: SlotPlan, problem: Problem, history: History) -> NodeRules:
    """Those that it was made under: with the nodes that it kept on, and any whose rest it ended."""
    rules = node_rules(problem.network, problem.policy, history)
    rules = replace(rules, stay_off=rules.stay_off & ~plan.placement.node_on)
    return rules if plan.kept is None else rules.keeping(plan.kept)
