"""The planner's view of a cluster: which nodes it may use, and what the slot inherits."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edgewatt.api.status import Status
from edgewatt.cluster.objects import epoch
from edgewatt.cluster.sites import Site
from edgewatt.planning.problem import Bools, History, Ints, Network, Policy
from edgewatt.rollout.state import MEMORY, Model, Pair


@dataclass(frozen=True, eq=False)
class Attempt:
    network: Network
    concession: str = ""


def pair_mask(network: Network, pairs: Collection[Pair]) -> Bools:
    return np.array([[Pair(m, n) in pairs for n in network.nodes] for m in network.models])


def live_network(
    network: Network, sites: Mapping[str, Site], models: Mapping[str, Model]
) -> Network:
    """The spec's network, with the Nodes that can be used and the GPU shares that they offer."""
    nodes = [sites[name].node for name in network.nodes]
    needs = [[models[name].needs[node.name] for node in nodes] for name in network.models]
    kinds = sorted({kind for row in needs for need in row for kind in need} - {MEMORY})
    need = np.array(
        [[[each.get(kind, 0) for each in row] for row in needs] for kind in kinds], float
    )
    room = np.array(
        [[node.capacity.get(kind, math.inf) for node in nodes] for kind in kinds], float
    )
    memory = np.array([node.capacity.get(MEMORY, 0) for node in nodes])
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


@dataclass
class Switches:
    """Which nodes the plan has had on, and since when: the state behind the minimum times."""

    on: dict[str, bool] = field(default_factory=dict)
    since: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def restore(status: Status) -> "Switches":
        if not any(node.planned for node in status.nodes):
            return Switches()
        since = {n.name: epoch(n.planned_since) for n in status.nodes if n.planned_since}
        return Switches({node.name: node.planned for node in status.nodes}, since)

    def record(self, sites: Mapping[str, Site], nodes_on: Collection[str], began: float) -> None:
        for name, site in sites.items():
            if not site.node.usable:
                self.since.pop(name, None)
            elif (name in nodes_on) != self._is_on(name, site):
                self.since[name] = began
        self.on = {name: name in nodes_on for name in sites}

    def inherited(
        self,
        network: Network,
        policy: Policy,
        sites: Mapping[str, Site],
        loaded: Collection[Pair],
        begins: float,
    ) -> tuple[History, Policy]:
        """For the slot that `begins` then. A replan gets no second allowance of nodes to stop."""
        on = np.array([self._is_on(name, sites[name]) for name in network.nodes])
        usable = np.array([sites[name].node.usable for name in network.nodes])
        since = np.array([self.since.get(name, -np.inf) for name in network.nodes])
        slots = np.maximum(np.round((begins - since) / network.slot_seconds), 0)
        if policy.max_off_per_slot is not None:
            stopped = int((~on & (slots == 0)).sum())
            policy = replace(policy, max_off_per_slot=max(policy.max_off_per_slot - stopped, 0))
        # When a node that was on is lost, no rest period may keep its stand-in off.
        if any(self.on.get(name) and not sites[name].node.usable for name in network.nodes):
            slots[~on] = np.inf
        return History(pair_mask(network, loaded), on & usable, slots), policy

    def _is_on(self, name: str, site: Site) -> bool:
        asleep = site.absent or site.node.marks.power == "Off"
        return self.on.get(name, site.node.usable and not asleep)
