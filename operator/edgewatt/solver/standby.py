"""Replicas with no traffic, in the room that is left on nodes that are on anyway.

They draw nothing in the model, and give the guard somewhere to shift a surge within seconds.
"""

from dataclasses import replace

import numpy as np

from edgewatt.planning.filling import compute_of, fitting, in_reach
from edgewatt.planning.problem import Floats, Ints, Network, Placement

BURST = 3  # times its demand: a model whose replicas have the compute for that gets no more


def with_standbys(
    network: Network, placement: Placement, demand: Floats, running: Ints
) -> Placement:
    """The model with the least to spare goes first, to where it runs already or gains the most."""
    replicas, gop = placement.replicas.copy(), network.gop_per_request / network.slot_seconds
    work = np.einsum("isj,is->sj", placement.share, demand) * gop[:, None]
    others = (work.sum(axis=0) - work) * (network.cards == 0)
    reached = in_reach(network, demand) & placement.loaded.any(axis=0)
    wanted = BURST * work.sum(axis=1)

    def free(replicas: Ints) -> Floats:
        return np.asarray(np.maximum(compute_of(network, replicas) - others, 0))

    while True:
        has = free(replicas)
        gain = (free(replicas + 1) - has) * (fitting(network, replicas) & reached)
        want = wanted / np.maximum(has.sum(axis=1), 1e-300) * gain.any(axis=1)
        if want.max() <= 1:
            return replace(placement, replicas=replicas)
        kept = (gain > 0) & (replicas < running) & (want > 1)[:, None]
        gain = gain * kept if kept.any() else gain
        s = (want * gain.any(axis=1)).argmax()
        replicas[s, gain[s].argmax()] += 1
