"""Plan one slot by the window search: the order of its steps."""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from edgewatt.planning.cost import TRIFLE, compared, score, shortfall
from edgewatt.planning.fast.effort import Effort
from edgewatt.planning.fast.node_sets import MAX_NODES
from edgewatt.planning.holding import held
from edgewatt.planning.problem import Bools, Floats, History, Network, Placement, SlotPlan
from edgewatt.planning.stability import NodeRules
from edgewatt.planning.windows import few_nodes
from edgewatt.planning.windows.first_plan import carried_over, filled
from edgewatt.planning.windows.program import SlotProgram
from edgewatt.planning.windows.search import Search
from edgewatt.planning.windows.sweeps import BRANCHES, Sweeps

SMALL_PROGRAM = 2000  # routes, that HiGHS can take whole
FEW_IN_USE = 8  # nodes, whose changes are weighed all at once
WORK_PER_NODE = 0.25
RELAXATION_STEPS = 1500
LAST_PART = 0.15  # of the time and the work: for taking back changes, and for the routes
# A stand-in for the price of a change, so that windows do not shuffle replicas for nothing.
FRICTION = 0.4 * TRIFLE
NEARER = 1e-7  # the part of the cost that a millisecond of mean latency is worth, among equals


def solve(
    program: SlotProgram, packing: Bools, deadline: float = math.inf, *, at_length: bool = False
) -> SlotPlan:
    """The best plan found, and a proven bound. `packing` is any placement of the minimum replicas.

    `at_length` lifts the limit on work, and leaves only the deadline. A first plan may overrun it.
    """
    started, nodes = time.monotonic(), int((~program.rules.stay_off).sum())
    work = math.inf if at_length else WORK_PER_NODE * max(nodes, 8)
    effort = _effort(work, started + (1 - LAST_PART) * (deadline - started))
    search = Search(program, program.point(carried_over(program, packing)), effort)
    search.x = unchanged = search.routed(search.x, _effort())
    if nodes <= MAX_NODES:
        with suppress(TimeoutError):
            _shortcuts(search, packing)
    if not search.is_proven:
        _fill(search)
        with suppress(TimeoutError):
            _sweep(search, unchanged, nodes if at_length else 1, seed=int(at_length))

    x, last = search.x, _effort(work * LAST_PART, deadline)
    if program.network.energy:
        x = _with_fewest_changes(search, unchanged, last)
    network, demand, history = program.network, program.demand, program.history
    placement = held(network, demand, program.placement(x), history, program.allowed)
    with suppress(TimeoutError):
        placement = _nearest(network, demand, placement, history, program.rules, last)
    scored = score(network, demand, placement, history)
    cost, seconds = scored.cost.total, time.monotonic() - started
    bound = min(search.bound, cost)
    return SlotPlan(placement, cost, bound, seconds, shortfall=shortfall(network, scored))


def prove(program: SlotProgram, plan: SlotPlan, deadline: float) -> float:
    """A bound that is at least the plan's own. It stops early once the gap is closed."""
    effort, placement = _effort(deadline=deadline), plan.placement
    search = Search(program, program.point(placement.replicas, placement.node_on), effort)
    search.prove(plan.bound or 0.0)
    with suppress(TimeoutError):
        x = search.routed(search.x)
        matrix = search.no_worse_than(x)
        if len(program.share) > SMALL_PROGRAM:
            search.prove(matrix.relaxation(effort, 4 * RELAXATION_STEPS).bound)
        search.prove(matrix.minimum(matrix.cost, effort, x, mip_rel_gap=1e-4).bound)
    return min(search.bound, plan.objective)


def _effort(work: float = math.inf, deadline: float = math.inf) -> Effort:
    return Effort(math.inf, work, 0, 0, deadline)


def _shortcuts(search: Search, packing: Bools) -> None:
    program = search.program
    if program.network.energy and not program.network.cards.any():
        few_nodes.by_node_sets(search, packing)
    if len(program.share) > SMALL_PROGRAM or search.is_proven:
        return
    few_nodes.nodes_first(search)
    search.tolerance *= 2  # since the rest of the gap is seldom a gain, and is slow to close
    if not search.is_proven:
        _fill(search)
        least = search.bound or search.cost / 4
        search.replan(~program.rules.stay_off, few_nodes.BRANCHES, search.tolerance * least)


def _fill(search: Search) -> None:
    program = search.program
    if search.falls_short or not program.network.energy:
        search.offer(search.routed(program.point(filled(program, search.x)), _effort()))


def _sweep(search: Search, unchanged: Floats, growth: int, seed: int) -> None:
    program = search.program
    relaxed, bound = search.no_worse_than(search.x).relaxation(search.effort, RELAXATION_STEPS)
    search.prove(bound)
    if relaxed is not None and not program.history.replicas.any():
        search.offer(search.routed(program.point(filled(program, unchanged, relaxed))))
    if program.network.energy:
        things = search.x[program.replicas].sum() + search.x[program.on].sum() + 1
        search.goal = search.goal + program.changes * FRICTION * search.cost / things
    Sweeps(search, seed).improve(growth)


def _with_fewest_changes(search: Search, unchanged: Floats, effort: Effort) -> Floats:
    """Among the plans within a trifle of the least energy that was found."""
    program, most = search.program, search.cost * (1 + TRIFLE)
    calm = search.within(most, program.changes)
    network, demand, history = program.network, program.demand, program.history
    lean = held(network, demand, program.placement(search.x), history, program.allowed)
    calm.effort, calm.x = (
        effort,
        program.point(lean.replicas, lean.node_on, search.x[program.share]),
    )
    first = calm.x
    if program.matrix.cost @ unchanged <= most:
        calm.offer(unchanged)
    with suppress(TimeoutError):
        changed = (calm.x[program.starts].sum(axis=0) + calm.x[program.switches]) > 0.5
        in_use = ((calm.x[program.on] > 0.5) | program.history.node_on) & ~program.rules.stay_off
        sweeps = Sweeps(calm)
        windows = sweeps.covering(changed & in_use, max(sweeps.first_size - 1, 2))
        for nodes in [in_use] if changed.any() and in_use.sum() <= FEW_IN_USE else windows:
            calm.replan(nodes, BRANCHES // 2, gain=0.5)
    if calm.x is first or calm.x is unchanged:
        return calm.x
    # Those windows had no regard for the energy, so long as it was within the limit.
    return Search(program, calm.x, _effort()).routed(calm.x)


def _nearest(
    network: Network,
    demand: Floats,
    placement: Placement,
    history: History,
    rules: NodeRules,
    effort: Effort,
) -> Placement:
    """Route each station by itself, so that of two equal routes it takes the nearer."""
    within = replace(network, allowed=placement.loaded)
    program = SlotProgram(within, demand, history, rules, by_station=True)
    routes = program.routes
    share = placement.share[routes.flow_station[routes.flow], routes.model, routes.node]
    search = Search(program, program.point(placement.replicas, placement.node_on, share), effort)
    mean_ms = np.zeros(len(search.x))
    mean_ms[program.share] = routes.ms * routes.requests / demand.sum(axis=0)[routes.model]
    search.goal = search.goal + NEARER * max(len(demand), 100) * (search.cost + 1) / 100 * mean_ms
    x = search.routed(search.x)
    sound = compared(search.rank(x)[:-1], search.rank(search.x)[:-1]) <= 0
    return program.placement(x) if sound else placement
