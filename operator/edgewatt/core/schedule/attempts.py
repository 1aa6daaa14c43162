"""The problems that the planner is given: the spec's network, as the cluster now allows it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgewatt.core.assessed import Assessed
from edgewatt.core.terms import GPU_MEMORY, Pair
from edgewatt.planning.problem import Bools, Ints, Network


@dataclass(frozen=True, eq=False)
class Attempt:
    network: Network
    concession: str = ""


def pair_mask(network: Network, pairs: Collection[Pair]) -> Bools:
    return np.array([[Pair(m, n) in pairs for n in network.nodes] for m in network.models])


def live_network(network: Network, assessed: Assessed) -> Network:
    """The spec's network, with the Nodes that can be used and the GPU shares that they offer."""
    nodes = [assessed.nodes[name] for name in network.nodes]
    needs = [[assessed.models[name].needs[node.name] for node in nodes] for name in network.models]
    kinds = sorted({kind for row in needs for need in row for kind in need} - {GPU_MEMORY})
    need = np.array(
        [[[each.get(kind, 0) for each in row] for row in needs] for kind in kinds], float
    )
    room = np.array(
        [[node.capacity.get(kind, math.inf) for node in nodes] for kind in kinds], float
    )
    memory = np.array([node.capacity.get(GPU_MEMORY, 0) for node in nodes])
    usable = np.array([node.usable for node in nodes])
    fits = (need <= room[:, None, :]).all(axis=0) & (network.model_memory_mb[:, None] <= memory)
    binding = np.isfinite(room).any(axis=1)
    binding[0] |= not binding.any()
    return replace(
        network, allowed=fits & usable, share_need=need[binding], share_room=room[binding]
    )


def shortage(network: Network, replicas: Ints, cause: str) -> str:
    """Names the models that get fewer replicas than they ask for; empty if there are none."""
    short = [network.models[s] for s in np.flatnonzero(replicas < network.min_replicas)]
    return f"{cause} for the minReplicas of {', '.join(short)}" if short else ""


def attempts(network: Network, avoided: Sequence[Pair]) -> list[Attempt]:
    """Ever more modest problems. Serving with fewer replicas beats not following demand at all.

    `avoided` has the latest failure last. A model with nowhere else to go stays where it last
    failed, since that pod may yet come up and is there to be looked at.
    """
    places = network.allowed.sum(axis=1)
    concession = shortage(network, places, "too few usable nodes")
    network = replace(network, min_replicas=np.minimum(network.min_replicas, places))

    allowed = network.allowed.copy()
    for pair in avoided:
        if pair.model in network.models and pair.node in network.nodes:
            s, j = network.models.index(pair.model), network.nodes.index(pair.node)
            allowed[s, j] &= allowed[s].sum() <= network.min_replicas[s]
    tries = [Attempt(replace(network, allowed=allowed), concession)]
    if (allowed != network.allowed).any():
        tries.append(Attempt(network, concession))
    if (network.min_replicas > 1).any():
        single = replace(network, min_replicas=np.minimum(network.min_replicas, 1))
        tries.append(Attempt(single, "the usable nodes have no room for every minReplicas"))
    return tries
