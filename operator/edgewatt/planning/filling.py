"""Adding replicas where they fit, and spreading requests over them, with no solver."""

import numpy as np

from edgewatt.planning.problem import ROUNDING, Bools, Floats, Ints, Network


def in_reach(network: Network, demand: Floats) -> Bools:
    """(S, J) the nodes that some station with demand for the model reaches."""
    return (demand > 0).T @ np.isfinite(network.edge_ms)


def fitting(network: Network, replicas: Ints) -> Bools:
    """(S, J) where one more replica would fit."""
    memory = network.model_room_mb * (1 + ROUNDING) - network.model_memory_mb @ replicas
    room = network.share_room - (network.share_need * replicas).sum(axis=1)
    fits = (
        network.allowed
        & network.fits_memory
        & (replicas < network.most_replicas)
        & (network.model_memory_mb[:, None] <= memory)
    )
    return np.asarray(fits & (network.share_need <= room[:, None, :] + 1e-9).all(axis=0))


def fill(network: Network, start: Ints, most: Ints | None = None) -> Ints:
    """Each model on up to `most` nodes; or with no `most`, all that fit.

    Those with the fewest go first, each to the emptiest node of those that lack it.
    """
    replicas = start.copy()
    while True:
        fits, counts = fitting(network, replicas), replicas.sum(axis=1)
        first = fits & (replicas == 0)
        if most is not None:
            fits = first & ((replicas > 0).sum(axis=1) < most)[:, None]
        elif first.any():
            fits = first
        if not fits.any():
            return replicas
        surplus = counts - np.maximum(network.min_replicas, 1)
        order = np.lexsort((-network.model_memory_mb, surplus, counts > 0))
        s = order[fits[order].any(axis=1)][0]
        memory = network.model_room_mb - network.model_memory_mb @ replicas
        replicas[s, np.where(fits[s], memory, -np.inf).argmax()] += 1


def compute_of(network: Network, replicas: Ints) -> Floats:
    """(S, J) the gops that each pair can draw on."""
    return np.minimum(replicas * network.replica_part, 1) * network.gops


def pressure(network: Network, replicas: Ints, work: Floats) -> Floats:
    """(S, J) the use of that compute, under this work for each pair."""
    beside = np.where(network.cards > 0, work, work.sum(axis=0))
    return np.asarray(beside / np.maximum(compute_of(network, replicas), 1e-300) * (replicas > 0))


def by_compute(network: Network, replicas: Ints) -> Floats:
    """(I, S, J) each station's requests, spread over the replicas that it reaches."""
    weight = np.isfinite(network.edge_ms)[:, None, :] * compute_of(network, replicas)
    total = weight.sum(axis=2, keepdims=True)
    return np.asarray(weight / np.where(total > 0, total, 1))
