"""The headroom, the look-ahead and the loss of a node, around any solver of one slot."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from edgewatt.capacity.arrays import Bools, Floats
from edgewatt.planning.cost import compared
from edgewatt.planning.node_loss import surviving
from edgewatt.planning.node_rules import NodeRules, node_rules
from edgewatt.planning.problem import History, Network, Policy, Problem, SlotPlan

# Plans one slot's demand (I, S), which has its headroom already.
SlotSolver = Callable[[Floats, History, NodeRules], SlotPlan]


def decide(
    problem: Problem,
    history: History,
    solve: SlotSolver,
    out_of_time: Callable[[], bool] = lambda: False,
) -> SlotPlan:
    """Plan the problem's first slot under its policy.

    Where the look-ahead keeps nodes on, the plan's bound is for plans that keep them too.
    """
    network, policy = problem.network, problem.policy
    demand = problem.demand[: policy.look_ahead_slots + 1] * policy.headroom
    rules = node_rules(network, policy, history)
    if policy.survive_node_loss:
        solve = _surviving(network, solve)
    plan = solve(demand[0], history, rules)
    unusable = ~np.asarray(network.allowed.any(axis=0))
    if (any(plan.shortfall[:1]) or plan.warning(network)) and (rules.stay_off != unusable).any():
        # Serving comes before a node's rest.
        woken = solve(demand[0], history, replace(rules, stay_off=unusable))
        if compared(_lacks(woken), _lacks(plan)) < 0:
            plan, rules = woken, replace(rules, stay_off=unusable)

    leaving = rules.running & ~plan.placement.node_on
    reach = _worth_waiting(network, policy) * rules.running
    horizon = int(min(len(demand) - 1, reach[leaving].max(initial=0)))
    if horizon == 0:
        return plan
    ahead = _LookAhead(problem, demand[1 : horizon + 1], history, solve, out_of_time)
    with suppress(TimeoutError):
        needs = ahead.needs(plan, leaving) & (np.arange(1, horizon + 1)[:, None] <= reach)
        kept = np.asarray(needs.any(axis=0))
        if (kept & leaving).any():
            keeping = solve(demand[0], history, rules.keeping(kept))
            if ahead.favours(keeping, plan, needs):
                return replace(keeping, kept=kept)
    return plan


def in_turn(
    problem: Problem, plan_slot: Callable[[Problem, History], SlotPlan]
) -> Iterator[SlotPlan]:
    """Every slot from an empty network, each given the one before and the forecast from it on."""
    history = History.empty(problem.network)
    for t in range(len(problem.demand)):
        plan = plan_slot(replace(problem, demand=problem.demand[t:]), history)
        history = history.after(plan.placement)
        yield plan


def _lacks(plan: SlotPlan) -> list[float]:
    return [*plan.shortfall[:1], 0 if plan.vital is None else int(plan.vital.sum())]


def _surviving(network: Network, solve: SlotSolver) -> SlotSolver:
    def solve_surviving(demand: Floats, history: History, rules: NodeRules) -> SlotPlan:
        return surviving(network, demand, history, rules, solve(demand, history, rules))

    return solve_surviving


def _shortfall(plans: list[SlotPlan]) -> list[float]:
    return [sum(each) for each in zip(*(plan.shortfall for plan in plans), strict=True)]


def _worth_waiting(network: Network, policy: Policy) -> Floats:
    """(J) the longest wait, in slots, for which an idle node may be worth keeping on."""
    starts_paid_for = network.node_start_cost / np.maximum(network.node_on_cost, 1e-9)
    return np.maximum(np.floor(starts_paid_for), policy.min_off_slots - 1)


@dataclass(frozen=True, eq=False)
class _LookAhead:
    """Plays the coming slots through, one at a time."""

    problem: Problem
    demand: Floats  # (K, I, S) the slots after the one being decided
    history: History
    solve: SlotSolver
    out_of_time: Callable[[], bool]

    def needs(self, plan: SlotPlan, leaving: Bools) -> Bools:
        """(K, J) the nodes that each coming slot would use, were `leaving` free to return."""
        needs = np.zeros((len(self.demand), len(leaving)), bool)
        history = self.history.after(plan.placement)
        for index, demand in enumerate(self.demand):
            at_hand = leaving & ~needs.any(axis=0)
            rested = replace(
                history, slots_in_state=np.where(at_hand, np.inf, history.slots_in_state)
            )
            started = replace(history, node_on=history.node_on | at_hand)
            placement = self._solve(demand, started, self._rules(rested)).placement
            needs[index] = placement.loaded.any(axis=0)
            history = history.after(placement)
        return needs

    def favours(self, keeping: SlotPlan, dropping: SlotPlan, needs: Bools) -> bool:
        """Whether keeping costs less, or dropping leaves a slot short of a node that must rest."""
        kept, dropped = self._play(keeping, needs), self._play(dropping, np.zeros_like(needs))
        if order := compared(_shortfall(kept), _shortfall(dropped)):
            return order < 0
        if sum(plan.objective for plan in kept) < sum(plan.objective for plan in dropped):
            return True
        missed = needs & ~dropping.placement.node_on
        return any(
            missed[wait - 1].any()
            and dropped[wait].placement.node_on.sum() < kept[wait].placement.node_on.sum()
            and dropped[wait].objective > kept[wait].objective
            for wait in range(1, min(self.problem.policy.min_off_slots, len(kept)))
        )

    def _play(self, first: SlotPlan, needs: Bools) -> list[SlotPlan]:
        """The plans that follow `first`, each keeping the nodes that a later one needs."""
        plans, history = [first], self.history
        for wait, demand in enumerate(self.demand, start=1):
            history = history.after(plans[-1].placement)
            rules = self._rules(history).keeping(np.asarray(needs[wait:].any(axis=0)))
            plans.append(self._solve(demand, history, rules))
        return plans

    def _rules(self, history: History) -> NodeRules:
        return node_rules(self.problem.network, self.problem.policy, history)

    def _solve(self, demand: Floats, history: History, rules: NodeRules) -> SlotPlan:
        if self.out_of_time():
            raise TimeoutError
        return self.solve(demand, history, rules)
