"""Plan one slot, or prove more of a plan, by the means that suit the network's size."""

import time
from contextlib import suppress

import numpy as np

from edgewatt.planning.fast import mip
from edgewatt.planning.fast.effort import Effort
from edgewatt.planning.fast.incumbent import Incumbent
from edgewatt.planning.fast.neighborhoods import improve
from edgewatt.planning.fast.node_sets import MAX_NODES
from edgewatt.planning.fast.relaxation import Relaxation
from edgewatt.planning.fast.replicas import construct
from edgewatt.planning.fast.search import Search
from edgewatt.planning.fast.slot import Slot
from edgewatt.planning.fast.window import widest
from edgewatt.planning.problem import Bools, SlotPlan

CLIMB_STEPS = 400


def solve(slot: Slot, fallback: Bools, deadline: float = np.inf) -> SlotPlan:
    """The best plan found, and a proven bound. `fallback` is any placement that fits.

    Replica costs may have any sign. The deadline is by time.monotonic.
    """
    started, usable = time.monotonic(), ~slot.rules.stay_off
    best = Incumbent(slot, fallback, Effort.to_plan(slot.routes(usable), deadline))
    proofs: list[Search | Relaxation] = []
    with suppress(TimeoutError):
        if usable.sum() <= MAX_NODES:
            proofs.append(search := Search(best, usable))
            search.run()
            if slot.nodes_on(best.loaded).sum() > widest(slot):
                improve(best, np.zeros(len(usable)), search.bound)
        else:
            proofs.append(relaxation := Relaxation(slot, best.effort))
            relaxation.climb(CLIMB_STEPS)
            _round(best, relaxation)
            improve(best, relaxation.node_on, relaxation.bound)
    bound = max([slot.least_cost(), *(proof.bound for proof in proofs)])
    return SlotPlan(best.placement(), best.cost, min(bound, best.cost), time.monotonic() - started)


def prove(slot: Slot, plan: SlotPlan, deadline: float) -> float:
    """A bound that is at least the plan's own. It stops early once the gap is closed."""
    usable, bound = ~slot.rules.stay_off, plan.bound or 0.0
    best = Incumbent(slot, plan.placement.loaded, Effort.to_prove(deadline))
    best.cost = min(best.cost, plan.objective)
    if bound >= best.cutoff:
        return bound
    proofs: list[Search | Relaxation] = []
    with suppress(TimeoutError):
        if usable.sum() <= MAX_NODES:
            proofs.append(search := Search(best, usable))
            search.run()
        else:
            proofs.append(relaxation := Relaxation(slot, best.effort))
            relaxation.climb(4 * CLIMB_STEPS)
            bound = max(bound, mip.settle(best, usable, slot.rules.stay_on))
            steps = 16 * CLIMB_STEPS
            while max(bound, relaxation.bound) < best.cutoff and steps <= 64 * CLIMB_STEPS:
                relaxation.climb(steps)
                steps *= 4
    return min(max([bound, *(proof.bound for proof in proofs)]), plan.objective)


def _round(best: Incumbent, relaxation: Relaxation) -> None:
    """Try the relaxation's favourite nodes, more and more of them until that stops paying."""
    slot = best.slot
    ranked = np.argsort(slot.rules.stay_off - relaxation.node_on, kind="stable")
    usable = int((~slot.rules.stay_off).sum())
    count, fruitless = min(round(relaxation.node_on.sum()), usable), 0
    while count <= usable and fruitless < 2 and not best.effort.exhausted:
        before, on = best.cost, np.zeros(len(ranked), bool)
        on[ranked[:count]] = True
        construct(best, slot.rules.cheapest_with(on, -relaxation.node_on), relaxation.prices)
        fruitless = 0 if best.cost < before else fruitless + 1
        count += 1 + count // 64
