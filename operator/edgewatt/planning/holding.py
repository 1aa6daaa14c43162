"""Which replicas a plan keeps beyond those that its traffic needs.

Under `objective: Energy` a replica on a node that is on costs nothing, so the solver is indifferent
to it. But one that is stopped takes minutes to come back, and a whole card is of use to others.
"""

from dataclasses import replace

import numpy as np

from edgewatt.planning.packing import Space
from edgewatt.planning.problem import Bools, Floats, History, Network, Placement

FULL_ENOUGH = 0.8  # of their limit: a card is given up once the others would be no fuller


def held(
    network: Network, demand: Floats, placement: Placement, history: History, allowed: Bools
) -> Placement:
    """In a pool, a replica stays while its node is on, its model has demand, and there is room."""
    if not network.energy:
        return placement
    served = np.einsum("isj,is->sj", placement.share, demand)
    filled = served / np.maximum(network.replica_requests, 1e-300)
    needed, roomy = (np.maximum(np.ceil(filled / x - 1e-6), served > 0) for x in (1, FULL_ENOUGH))
    worth = np.where(network.cards > 0, roomy, (demand.sum(axis=0) > 0)[:, None])
    worth = np.minimum(worth, np.minimum(history.replicas, network.most_replicas))
    worth = worth * allowed * placement.node_on
    replicas = np.minimum(placement.replicas, np.maximum(needed, worth)).astype(np.int64)

    for s, least in enumerate(network.min_replicas.tolist()):
        dropped = np.flatnonzero(placement.loaded[s] & (replicas[s] == 0))
        lacking = max(least - np.count_nonzero(replicas[s]), 0)
        replicas[s, dropped[np.argsort(~history.loaded[s, dropped], kind="stable")][:lacking]] = 1

    space = Space.of(network)
    memory = network.total_room_mb - network.input_mb @ served / network.slot_seconds
    for s, j in np.argwhere(replicas < worth).tolist():
        while replicas[s, j] < worth[s, j]:
            taken = network.model_memory_mb @ replicas[:, j] + network.model_memory_mb[s]
            if taken > memory[j] or not space.fits_one_more(replicas, s, j):
                break
            replicas[s, j] += 1
    return replace(placement, replicas=replicas)
