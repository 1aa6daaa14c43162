"""Improve a plan that is too large to search whole, a few nodes at a time."""

import numpy as np

from edgewatt.planning.fast import subsets
from edgewatt.planning.fast.incumbent import Incumbent
from edgewatt.planning.fast.node_sets import MAX_NODES
from edgewatt.planning.fast.prices import Prices, with_idle_nodes
from edgewatt.planning.fast.replicas import Refinement
from edgewatt.planning.fast.search import Search
from edgewatt.planning.fast.window import Window, widest
from edgewatt.planning.problem import Bools, Floats, Ints

WINDOW_NODES = 8
IDLE_IN_WINDOW = 2
FEW_NODES = 9  # a plan on this many leaves room to search all sets of them and some others
LEAST_GAIN = 1e-6
GAP_PER_TRY = 1e-3  # the gap that justifies one more fruitless try
WORTHWHILE = 1e-4  # the gain that is a reason to go on


def improve(best: Incumbent, appeal: Floats, bound: float, part: float) -> None:
    """Go on until the plan is near `bound` or stops improving. `appeal` (J) ranks idle nodes."""
    slot = best.slot
    usable = ~slot.rules.stay_off
    generator = np.random.default_rng(0)
    nearness = 1 / (1 + slot.network_ms[:-1]) ** 2
    nearness /= np.maximum(np.linalg.norm(nearness, axis=1, keepdims=True), 1e-12)
    alike = nearness @ nearness.T

    fruitless, until = 0, best.effort.after(part)
    while bound < best.cutoff and best.effort.spent < until and fruitless < usable.sum():
        if fruitless * GAP_PER_TRY * abs(best.cost) > best.cost - bound:
            return
        before, on = best.cost, slot.nodes_on(best.loaded)
        idle = _draw(usable & ~on, appeal + 0.1, generator)
        if on.sum() <= FEW_NODES and usable.sum() > MAX_NODES:
            nodes = on.copy()
            nodes[idle[: MAX_NODES - on.sum()]] = True
            Search(best, nodes).run(1 / 6)
            fruitless += 1  # This tries many more nodes than a window does, so it counts twice.
        else:
            nodes = np.zeros_like(on)
            nodes[idle[:IDLE_IN_WINDOW]] = True
            center = idle[0] if len(idle) else generator.choice(np.flatnonzero(usable))
            size = min(WINDOW_NODES, widest(slot))
            nodes[_draw(on, alike[center] + 0.05, generator)[: size - nodes.sum()]] = True
            _replan(best, nodes, on)
        fruitless = 0 if best.cost < before - WORTHWHILE * abs(before) else fruitless + 1


def _draw(nodes: Bools, weight: Floats, generator: "np.random.Generator") -> Ints:
    """The indices of `nodes` in a random order, in which the heavier tend to come first."""
    indices = np.flatnonzero(nodes)
    return indices[np.argsort(generator.exponential(size=len(indices)) / weight[indices])]


def _replan(best: Incumbent, nodes: Bools, on: Bools) -> None:
    """Free the replicas on `nodes`: first on the ones that are on, then on the best other set."""
    slot, effort = best.slot, best.effort

    def cutoff() -> float:
        return best.cost - LEAST_GAIN * abs(best.cost)

    def refine(on: Bools, prices: Prices) -> None:
        window = Window(slot, nodes & on, on, best.loaded, effort)
        Refinement(best, window, prices).run(2, 32, cutoff)

    refine(on, best.routing.prices)
    if (on | ~nodes).all():
        return
    on = slot.nodes_on(best.loaded)
    prices = with_idle_nodes(slot, best.routing.prices, best.loaded, nodes & ~on)
    window = Window(slot, nodes, on, best.loaded, effort)
    window.learn_prices(prices)
    window.learn_rent(np.inf)
    bounds = window.set_bounds()
    sets = np.tile(on, (len(bounds), 1))
    sets[:, nodes] = subsets.members(int(nodes.sum()))
    enough = sets @ slot.capacity[0] >= min(slot.load[0].sum(), on @ slot.capacity[0])
    permitted = (sets >= slot.rules.stay_on).all(axis=1) & (sets != on).any(axis=1)
    bounds[~permitted] = np.inf
    # Prices see only small changes, so they make too little of a loss of capacity.
    for candidate in dict.fromkeys([np.where(enough, bounds, np.inf).argmin(), bounds.argmin()]):
        if bounds[candidate] < cutoff():
            refine(sets[candidate], prices)
            if (slot.nodes_on(best.loaded) != on).any():
                return
