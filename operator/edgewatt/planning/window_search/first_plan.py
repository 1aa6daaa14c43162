"""A placement to start from, with no solver."""

import numpy as np

from edgewatt.planning.problem import Bools, Floats, Ints
from edgewatt.planning.window_search.program import SlotProgram


def carried_over(program: SlotProgram, packing: Bools) -> Ints:
    """The last slot's replicas that still fit, with the minimum of each model.

    `packing` is any placement of those minimums. It goes first if they fit in no other way.
    """
    least, previous = program.network.min_replicas, program.history.replicas
    for base in (np.zeros_like(previous), packing.astype(np.int64)):
        replicas = base.copy()
        for s, j in np.argwhere(previous > 0).tolist():
            while replicas[s, j] < previous[s, j] and _fits(program, replicas, s, j):
                replicas[s, j] += 1
        for s in np.flatnonzero((replicas > 0).sum(axis=1) < least).tolist():
            for j in np.lexsort((program.matrix.cost[program.on], ~replicas.any(axis=0))).tolist():
                if np.count_nonzero(replicas[s]) < least[s] and not replicas[s, j]:
                    replicas[s, j] = _fits(program, replicas, s, j)
        if ((replicas > 0).sum(axis=1) >= least).all():
            break
    return replicas


def filled(program: SlotProgram, x: Floats, relaxed: Floats | None = None) -> Ints:
    """More replicas for what `x` leaves unserved. Each is the one that serves the most flows.

    Nodes and replicas that the linear relaxation uses are preferred.
    """
    network, routes, space = program.network, program.routes, program.space
    replicas, rest = x[program.replicas].round().astype(np.int64), x[program.rest].copy()
    used = np.bincount(routes.node, program.utilization * x[program.share], len(program.on))
    spare, pair = network.compute_limit - used, routes.model * len(program.on) + routes.node
    cost = program.matrix.cost[program.on]
    node_appeal = 0.3 * (cost.min() + 1) / (cost + 1)
    appeal = np.ones(replicas.shape)
    if relaxed is not None:
        node_appeal, appeal = relaxed[program.on] + 0.02, relaxed[program.replicas] + 0.1

    def by_pair(values: Floats) -> Floats:
        return np.bincount(pair, values, replicas.size).reshape(replicas.shape).astype(float)

    while True:
        left = rest[routes.flow]
        wanted = np.maximum(by_pair(left * program.utilization), 1e-12)
        taken = np.minimum(wanted, np.minimum(spare, network.compute_limit * network.replica_part))
        fits = (space.need <= space.left(replicas)[:, None]).all(axis=0) & (replicas < program.most)
        served = by_pair(left) * fits * taken / wanted
        gain = served * (served > 1e-6) * appeal * np.where(replicas.any(axis=0), 1, node_appeal)
        s, j = np.unravel_index(gain.argmax(), gain.shape)
        if gain[s, j] <= 0:
            return replicas
        replicas[s, j] += 1
        rest[routes.flow[pair == gain.argmax()]] *= 1 - taken[s, j] / wanted[s, j]
        spare[j] -= taken[s, j]


def _fits(program: SlotProgram, replicas: Ints, s: int, j: int) -> bool:
    return bool(replicas[s, j] < program.most[s, j]) and program.space.fits_one_more(replicas, s, j)
