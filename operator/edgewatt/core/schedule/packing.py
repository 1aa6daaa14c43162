"""Adding replicas where they fit, with no solver."""

import numpy as np

from edgewatt.planning.problem import Bools, Floats, Ints, Network


def model_memory(network: Network) -> Floats:
    """(J) the GPU memory that models may take."""
    return min(network.model_memory_limit, network.total_memory_limit) * network.node_memory_mb


def fitting(network: Network, loaded: Bools) -> Bools:
    """(S, J) where one more replica would fit."""
    memory = model_memory(network) - network.model_memory_mb @ loaded
    room = network.share_room - (network.share_need * loaded).sum(axis=1)
    fits = network.allowed & ~loaded & (network.model_memory_mb[:, None] <= memory)
    return np.asarray(fits & (network.share_need <= room[:, None, :] + 1e-9).all(axis=0))


def fill(network: Network, start: Bools, most: Ints) -> Bools:
    """Up to `most` of each model. Those with the fewest go first, each to the emptiest node."""
    loaded = start.copy()
    while (fits := fitting(network, loaded) & (loaded.sum(axis=1) < most)[:, None]).any():
        counts = loaded.sum(axis=1)
        surplus = counts - np.maximum(network.min_replicas, 1)
        order = np.lexsort((-network.model_memory_mb, surplus, counts > 0))
        s = order[fits[order].any(axis=1)][0]
        memory = model_memory(network) - network.model_memory_mb @ loaded
        loaded[s, np.where(fits[s], memory, -np.inf).argmax()] = True
    return loaded


def by_compute(network: Network, loaded: Bools) -> Floats:
    """(I, S, J) each station's requests, spread over the replicas that it reaches."""
    weight = np.isfinite(network.edge_ms)[:, None, :] * loaded * network.gops
    total = weight.sum(axis=2, keepdims=True)
    return np.asarray(weight / np.where(total > 0, total, 1))
