"""`stability.surviveNodeLoss`: a placement of which any one node can be done without.

The others may then use their whole compute, as they may in a burst. Replicas are added greedily to
a plan that was made without this. On a few nodes, HiGHS then improves it for all losses at once.
"""

from dataclasses import replace

import numpy as np

from edgewatt.capacity.arrays import Floats, Ints
from edgewatt.planning.cost import LEAST_SAVING, score, shortfall
from edgewatt.planning.effort import Effort
from edgewatt.planning.node_rules import NodeRules
from edgewatt.planning.problem import FEW_NODES, History, Network, Placement, SlotPlan
from edgewatt.planning.window_search.finish import with_nearest_routes
from edgewatt.planning.window_search.first_plan import for_the_unserved
from edgewatt.planning.window_search.program import SlotProgram
from edgewatt.planning.window_search.scenarios import best_for_all, to_be_served
from edgewatt.planning.window_search.search import Search

BRANCHES, GAP = 30, 0.03
_NEGLIGIBLE = 1e-4  # of a station's requests for a model
_MOST_ROUNDS = 4
_PRICE = 1000  # of all demand unserved after one loss, in fleets
_MOST_PAIRS = 100


def surviving(
    network: Network, demand: Floats, history: History, rules: NodeRules, plan: SlotPlan
) -> SlotPlan:
    """Its `vital` names the nodes that still cannot be lost."""
    losses = _Losses(network, demand, history, rules)
    replicas = plan.placement.replicas
    for node in sorted(
        np.flatnonzero(replicas.any(axis=0)).tolist(), key=lambda j: -network.size[j]
    ):
        replicas = np.maximum(replicas, losses.filled(node, replicas))
    on = plan.placement.node_on | replicas.any(axis=0)
    placement = replace(plan.placement, replicas=replicas, node_on=on)
    if len(on) <= FEW_NODES and replicas.size <= _MOST_PAIRS:
        placement = losses.improved(placement)
    vital = np.zeros(len(on), bool)
    for node in np.flatnonzero(placement.loaded.any(axis=0)).tolist():
        vital[node] = losses.routed(node, placement.replicas)[1]
    scored = score(network, demand, placement, history)
    objective, lacks = scored.cost.total, shortfall(network, scored)
    return replace(plan, placement=placement, objective=objective, shortfall=lacks, vital=vital)


class _Losses:
    def __init__(
        self, network: Network, demand: Floats, history: History, rules: NodeRules
    ) -> None:
        self._slot, self._programs = (network, demand, history, rules), dict[int, SlotProgram]()
        self._effort = Effort.up_to()

    def program(self, node: int) -> SlotProgram:
        """In which no station reaches that node."""
        if node not in self._programs:
            network, demand, history, rules = self._slot
            lost = np.where(np.arange(len(network.nodes)) == node, np.inf, network.edge_ms)
            reduced = replace(
                network.only_carrying(),
                edge_ms=lost,
                compute_limit=1.0,
                curve_of=np.full_like(network.curve_of, -1),
            )
            served = demand * np.isfinite(network.edge_ms).any(axis=1, keepdims=True)
            self._programs[node] = SlotProgram(reduced, served, history, rules)
        return self._programs[node]

    def routed(self, node: int, replicas: Ints) -> tuple[Floats, bool]:
        """The best routes after that loss, and whether they leave demand unserved."""
        program = self.program(node)
        x = Search(program, program.point(replicas), self._effort).routed(program.point(replicas))
        return x, bool(x[program.rest].max(initial=0) > _NEGLIGIBLE)

    def filled(self, node: int, replicas: Ints) -> Ints:
        """What runs already goes first, or the spare would move from slot to slot."""
        program = self.program(node)
        history, cost = program.history, program.matrix.cost[program.on] + 1
        liked = 30 * program.point(history.replicas, history.node_on)
        liked[program.on] = history.node_on + 0.3 * cost.min() / cost
        for _ in range(_MOST_ROUNDS):
            x, short = self.routed(node, replicas)
            if not short:
                break
            replicas = for_the_unserved(program, x, liked)
        return replicas

    def improved(self, placement: Placement) -> Placement:
        program = SlotProgram(*self._slot)
        search = Search(program, program.point(placement.replicas, placement.node_on), self._effort)
        x, history = search.routed(search.x), program.history
        usual = search.no_worse_than(x)
        friction = program.changes * LEAST_SAVING * (usual.cost @ x) / 2
        price = _PRICE * (usual.cost[program.on].sum() + 1)
        cases = [
            to_be_served(self.program(j), price)
            for j in np.flatnonzero(~program.rules.stay_off).tolist()
        ]
        kept = program.point(np.minimum(history.replicas, program.most))
        best, *_ = best_for_all(
            [replace(usual, cost=usual.cost + friction), *cases],
            [x, kept],
            program.decisions,
            BRANCHES,
            GAP,
        )
        return with_nearest_routes(program, program.placement(search.routed(best)), self._effort)
