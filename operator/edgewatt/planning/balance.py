"""Moving requests off compute that is past a limit, with the replicas as they are."""

from dataclasses import dataclass, replace

import numpy as np

from edgewatt.planning.problem import Bools, Floats, Ints, Network

_ROUNDS = 40
_DAMPING = 0.8  # since several routes may pour into the same room at once
_SETTLED = 0.002  # of a route's requests


@dataclass(frozen=True, eq=False)
class Links:
    """A links from R routes to K units of compute: a node's pool, or a pair's own cards."""

    route: Ints  # (A)
    compute: Ints  # (A)
    gops: Floats  # (K)
    work: Floats  # (R) in giga-operations per second
    node: Ints  # (A)

    @staticmethod
    def of(network: Network, replicas: Ints) -> "Links":
        """From each station and model, in that order, to the replicas in its reach. No work yet."""
        reach = np.isfinite(network.edge_ms)[:, None, :] & (replicas > 0)
        station, model, node = np.nonzero(reach)
        # A pool is counted under the first model.
        compute = np.where(network.cards[node] > 0, model, 0) * len(network.nodes) + node
        gops = network.gops * np.where(network.cards > 0, replicas * network.replica_part, 1)
        return Links(station * len(replicas) + model, compute, gops.ravel(), np.zeros(0), node)

    def under(self, network: Network, demand: Floats) -> "Links":
        """With the work of (I, S) requests a slot."""
        return replace(self, work=(demand * network.gop_per_request / network.slot_seconds).ravel())

    def use(self, share: Floats) -> Floats:
        """(K) of the whole compute, when each link has that part of its route."""
        load = np.bincount(self.compute, share * self.work[self.route], len(self.gops))
        return np.asarray(load / np.maximum(self.gops, 1e-300))

    def by_route(self, values: Floats) -> Floats:
        """(A) their sum over each link's route."""
        return np.bincount(self.route, values, len(self.work)).astype(float)[self.route]


def balanced(
    links: Links, share: Floats, limit: float, most: float = np.inf, closed: Bools | bool = False
) -> Floats:
    """What is past the limit goes where there is room. With none, it is spread evenly.

    Where that would overload all of a route's compute, it fills the rest up to `most` alone.
    Nothing is moved to a link that is `closed`.
    """
    gops = links.gops[links.compute]
    reached = np.maximum(links.by_route(gops), 1e-300)
    for _ in range(_ROUNDS):
        use = links.use(share)[links.compute]
        level = np.maximum(links.by_route(use * gops) / reached, limit)
        capped = level > max(most, 1)
        level = np.where(capped, most, level)
        room = np.where(closed, 0, np.maximum(level - use, 0) * gops)
        shed = _DAMPING * share * (1 - level / np.maximum(use, level))
        if capped.any():
            # These routes have more to shed than there is room, so they must share what there is.
            work = links.by_route(shed) * links.work[links.route]
            pouring = np.bincount(links.compute, capped & (work > 0), len(links.gops))
            room = room / np.where(capped, np.maximum(pouring[links.compute], 1), 1)
            shed *= np.where(capped, np.minimum(links.by_route(room) / (work + 1e-300), 1), 1)
        all_room = links.by_route(room)
        shed *= all_room > 0
        if shed.max(initial=0) < _SETTLED:
            break
        share = share - shed + links.by_route(shed) * room / np.maximum(all_room, 1e-300)
    return share


def moved_off(links: Links, share: Floats, closed: Bools, most: float) -> Floats:
    """The `closed` links' shares go to their routes' others, until one of those is at `most`."""
    gops = links.gops[links.compute] * ~closed
    leaving = share * closed * (links.by_route(gops) > 0)
    change = links.by_route(leaving) * gops / np.maximum(links.by_route(gops), 1e-300) - leaving
    room, added = np.maximum(most - links.use(share), 0), links.use(change)
    return np.asarray(share + change * (room[added > 0] / added[added > 0]).min(initial=1))


def overflow(links: Links, share: Floats, limit: float, has_cloud: Bools) -> Floats:
    """(A) the shares that must go to the cloud to keep the limit. `has_cloud` is by route."""
    movable = share * has_cloud[links.route]
    excess = np.maximum(links.use(share) - limit, 0)
    part = np.minimum(excess / np.maximum(links.use(movable), 1e-300), 1)
    return np.asarray(movable * part[links.compute])
