"""Best-first search over every set of up to 15 nodes.

A set gets dearer treatment each time that it comes up, for as long as its bound is below the
cutoff: first its routing alone, then its replicas, briefly and at length, and last a solver.
"""

import numpy as np

from edgewatt.planning.fast import mip
from edgewatt.planning.fast.incumbent import Incumbent
from edgewatt.planning.fast.node_sets import NodeSets
from edgewatt.planning.fast.prices import Prices, with_idle_nodes
from edgewatt.planning.fast.replicas import construct, refine
from edgewatt.planning.fast.window import Window, widest
from edgewatt.planning.problem import Bools, Floats

PASSES = ((3, 32), (12, 256))  # rounds of Benders' loop, and the beam's width
REVISIT = 0.4  # what a set's gap counts for after each pass, so that other sets get their turn


class Search:
    def __init__(self, best: Incumbent, nodes: Bools) -> None:
        self._best, self._nodes, self._guess = best, nodes, best.routing.prices
        self._prices: dict[bytes, Prices] = {}
        self._crowded_sets = 0
        self._sets = NodeSets(best.slot, nodes, best.effort)

    @property
    def bound(self) -> float:
        """No plan on the search's nodes costs less. It holds whenever the search stops."""
        return self._sets.bound

    def run(self, work: float = np.inf) -> None:
        """Search until no set is in question, or `work` more is spent."""
        best, sets = self._best, self._sets
        until = best.effort.spent + work
        while not best.effort.exhausted and best.effort.spent < until:
            self._prune()
            if not len(sets.bounds):
                return
            promise = (best.cutoff - sets.bounds) * REVISIT ** np.maximum(sets.visits - 1, 0)
            self._visit(int(promise.argmax()))

    def _prune(self) -> None:
        self._sets.discard(self._sets.bounds >= self._best.cutoff)

    def _visit(self, position: int) -> None:
        best, sets = self._best, self._sets
        on, visits = sets.nodes_of(position), sets.visits[position]
        sets.visits[position] += 1
        if visits == 0:
            self._route(on)
            return
        prices, wide = self._prices[on.tobytes()], on.sum() > widest(best.slot)
        if wide and visits == 1:
            construct(best, on, prices)
        elif not wide and visits <= len(PASSES):
            window = Window(best.slot, on, on, best.slot.allowed, best.effort)
            bound = refine(best, window, prices, *PASSES[visits - 1], lambda: best.cutoff)
            sets.bounds[position] = max(sets.bounds[position], bound)
            if window.rent is not None:
                self._learn_rent(on, window.rent)
        else:
            sets.bounds[position] = max(sets.bounds[position], mip.settle(best, on, on))
            sets.discard(np.arange(len(sets.bounds)) == position)

    def _route(self, on: Bools) -> None:
        slot = self._best.slot
        prices = self._prices[on.tobytes()] = self._best.try_nodes(on, self._guess).prices
        self._prune()
        if len(self._sets.bounds):
            self._guess = with_idle_nodes(slot, prices, slot.allowed & on, self._nodes & ~on)
            self._sets.learn_prices(self._guess)

    def _learn_rent(self, on: Bools, rent: Floats) -> None:
        """Try one set's rent on the others. It is dear, so it is done less and less often."""
        self._prune()
        if len(self._sets.bounds) <= 8 or not rent.any():
            return
        self._crowded_sets += 1
        if self._crowded_sets.bit_count() == 1:
            everywhere = np.repeat(rent.mean(axis=1, keepdims=True), len(on), axis=1)
            self._sets.learn_rent(everywhere)
            everywhere[:, on] = rent
            self._sets.learn_rent(everywhere)
