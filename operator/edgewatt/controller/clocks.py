"""What the rollout must remember between reconciles: for how long things have been so.

The two clocks start again after a restart, which can only delay a step. Avoided pairs are kept in
status.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from edgewatt.api.status import AvoidedPair
from edgewatt.cluster.executor import Scene
from edgewatt.cluster.manifests import revision_of
from edgewatt.cluster.objects import epoch, timestamp
from edgewatt.rollout.state import Pair, Replica

_MAX_MESSAGE = 500


@dataclass
class Clocks:
    avoided: dict[Pair, AvoidedPair] = field(default_factory=dict)  # the latest failure last
    _unrouted: dict[Pair, float] = field(default_factory=dict)
    _unready: dict[tuple[Pair, str], float] = field(default_factory=dict)

    def timed(
        self, scene: Scene, replicas: Mapping[Pair, Replica], routed: Collection[Pair], now: float
    ) -> dict[Pair, Replica]:
        self._unrouted = {
            pair: self._unrouted.get(pair, now) for pair in replicas if pair not in routed
        }
        waiting = {
            pair: (pair, revision_of(scene.workloads[pair].template))
            for pair, replica in replicas.items()
            if replica.running and not replica.updated and pair not in self.avoided
            if pair.node in scene.sites and scene.sites[pair.node].node.open
        }
        self._unready = {key: self._unready.get(key, now) for key in waiting.values()}
        return {
            pair: replace(
                replica,
                unrouted_since=self._unrouted.get(pair),
                unready_since=self._unready[waiting[pair]] if pair in waiting else None,
            )
            for pair, replica in replicas.items()
        }

    def will_route(self, pairs: Collection[Pair]) -> None:
        """Called before the write, since one that seems to fail may have been applied."""
        self._unrouted = {p: since for p, since in self._unrouted.items() if p not in pairs}

    def avoid(self, scene: Scene, pair: Pair, until: float) -> AvoidedPair:
        workload = scene.workloads[pair]
        self.avoided[pair] = AvoidedPair(
            model=pair.model,
            edge_node=pair.node,
            until=timestamp(until),
            message=workload.trouble[:_MAX_MESSAGE],
            revision=revision_of(workload.template),
        )
        return self.avoided[pair]

    def forgive(self, revisions: Mapping[Pair, str], ready: Collection[Pair], now: float) -> None:
        """A pair is tried again when its time is up, its template is new, or its pod came up."""
        self.avoided = {
            pair: entry
            for pair, entry in self.avoided.items()
            if now < epoch(entry.until) and revisions.get(pair) == entry.revision
            if pair not in ready
        }
