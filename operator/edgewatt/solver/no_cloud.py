"""What the operator does with the excess of models that have no cloud, or none that is ready.

The planner keeps every node within its limits, and has the edge take all that it can of these
models' requests. What is left is a true excess, which the edge must also take.
"""

from dataclasses import replace

import numpy as np

from edgewatt.planning.filling import by_compute, compute_of, fitting, in_reach
from edgewatt.planning.problem import Bools, Floats, Ints, Network, Placement

NEGLIGIBLE = 1 / 300  # of a model's requests
UNEVEN = 1.1  # a model's excess may weigh so much more on its nodes than all excess does on all


def excess(placement: Placement, demand: Floats, no_cloud: Bools) -> Floats:
    """(S) the part of each model's requests that is beyond the edge's limits."""
    part = (placement.cloud_share * demand).sum(axis=0) / np.maximum(demand.sum(axis=0), 1e-300)
    return np.where(no_cloud & (part > NEGLIGIBLE), part, 0.0)


def widened(network: Network, placement: Placement, demand: Floats, no_cloud: Bools) -> Placement:
    """With more replicas for the models in excess, so that it can be spread over more nodes."""
    work = excess(placement, demand, no_cloud) * demand.sum(axis=0) * network.gop_per_request
    replicas, on = placement.replicas.copy(), placement.node_on
    reached = in_reach(network, demand)
    even = UNEVEN * work.sum() / max(float(network.gops @ on), 1e-300)
    while work.any():
        weight = work / np.maximum(compute_of(network, replicas).sum(axis=1), 1e-300)
        fits = fitting(network, replicas) & reached & on & (weight > even)[:, None]
        if not fits.any():
            break
        s = np.where(fits.any(axis=1), weight, 0).argmax()
        replicas[s, np.where(fits[s], weight @ replicas, np.inf).argmin()] += 1
    return replace(placement, replicas=replicas)


def evened(network: Network, placement: Placement, demand: Floats, no_cloud: Bools) -> Placement:
    """Whole cards go to the most overloaded model, from those that are then still better off.

    The planner serves the most requests within the limit, which can leave one model all the excess.
    """
    if not (network.cards.any() and excess(placement, demand, no_cloud).any()):
        return placement
    replicas, share, rest = (
        placement.replicas.copy(),
        placement.share.copy(),
        placement.cloud_share.copy(),
    )
    gop = network.gop_per_request / network.slot_seconds
    work, whole = demand.sum(axis=0) * gop, network.cards > 0
    pooled = np.einsum("isj,is->s", share * ~whole, demand) * gop / network.compute_limit
    reached = in_reach(network, demand)

    def use(replicas: Ints) -> Floats:
        return np.asarray(work / np.maximum(compute_of(network, replicas) @ whole + pooled, 1e-300))

    while True:
        now = use(replicas)
        worst, moves = int(np.where(no_cloud, now, 0).argmax()), []
        for s, j in np.argwhere((replicas > 1) & reached[worst]).tolist():
            moved = replicas.copy()
            moved[s, j] -= 1
            if fitting(network, moved)[worst, j] and use(moved)[s] < 0.99 * now[worst]:
                moves.append((use(moved)[s], s, j))
        if not moves or now[worst] <= network.compute_limit:
            return Placement(placement.node_on, replicas, share, rest)
        _, s, j = min(moves)
        lost = share[:, s, j] / replicas[s, j]
        share[:, s, j] -= lost
        rest[:, s] += lost
        replicas[s, j] -= 1
        replicas[worst, j] += 1


def at_the_edge(network: Network, placement: Placement, no_cloud: Bools) -> Placement:
    """With the excess on the replicas, roughly as the weights will put it, for the estimates."""
    moved = placement.cloud_share * no_cloud
    share = placement.share + moved[:, :, None] * by_compute(network, placement.replicas)
    return replace(placement, share=share, cloud_share=placement.cloud_share - moved)
