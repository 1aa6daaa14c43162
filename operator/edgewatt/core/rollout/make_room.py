"""Which replicas must go before their replacements are ready, because they hold the room.

Most changes need none: an old replica leaves once its model's new ones serve, and that frees room
for the next. So the rollout is first played forward on paper. Only where it ties itself in a knot
does a replica give way, by the gentlest means that its model has.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum

from edgewatt.core.assessed import Assessed
from edgewatt.core.desired import Desired
from edgewatt.core.rollout.room import Room
from edgewatt.core.terms import Load, Pair


class Way(IntEnum):
    """How a replica can give way, gentlest first."""

    NOT_SERVING = 0
    LATER = 1  # its model has a replica on the way, and will be better placed to give one up
    SPARE = 2  # its model keeps its minimum without it
    BRIDGE = 3  # an extra replica elsewhere comes first
    UNPROVEN = 4  # as SPARE, for a new template that has not served anywhere yet
    CLOUD = 5  # the cloud back end stands in


@dataclass
class Clearing:
    evicted: set[Pair] = field(default_factory=set)
    bridges: set[Pair] = field(default_factory=set)
    blocked: dict[Pair, str] = field(default_factory=dict)


def need(assessed: Assessed, pair: Pair) -> Load:
    return assessed.models[pair.model].needs[pair.node]


def make_room(
    assessed: Assessed, desired: Desired, missing: list[Pair], leaving: set[Pair], spare: Room
) -> Clearing:
    """`leaving` replicas go anyway. Bridges are taken from `spare`, which no plan has a use for."""
    return _Rehearsal(assessed, desired, missing, leaving, spare).run()


class _Rehearsal:
    def __init__(
        self,
        assessed: Assessed,
        desired: Desired,
        missing: list[Pair],
        leaving: set[Pair],
        spare: Room,
    ) -> None:
        self._assessed, self._desired, self._spare = assessed, desired, spare
        self._clearing = Clearing()
        self._unplaced = list(missing)
        self._running: dict[str, list[Pair]] = defaultdict(list)
        self._old: set[Pair] = set()  # these hold room that the placement does not give them
        self._kept: list[tuple[str, Load]] = []
        for pair, replica in sorted(assessed.replicas.items()):
            if not replica.running or pair in leaving:
                continue
            self._running[pair.model].append(pair)
            if pair in desired.pairs and replica.current:
                self._kept.append((pair.node, need(assessed, pair)))
            else:
                self._old.add(pair)
        old = [(pair.node, assessed.replicas[pair].lasting) for pair in self._old]
        self._room = Room(assessed, self._kept + old)
        # Models with a replica on the way. One change at a time keeps a model's capacity up.
        self._busy = {
            pair.model for pairs in self._running.values() for pair in pairs if self._starting(pair)
        }

    def run(self) -> Clearing:
        self._play()
        while options := self._options():
            way, _, pair = min(options)
            if way == Way.BRIDGE:
                self._add_bridge(pair.model)
            elif way != Way.LATER:
                self._clearing.evicted.add(pair)
            if way != Way.NOT_SERVING:
                self._busy.add(pair.model)
            self._release(pair)
            self._play()
        self._clearing.blocked = {pair: self._why_blocked(pair) for pair in self._unplaced}
        return self._clearing

    def _play(self) -> None:
        """Start whatever fits, and let go of whatever that makes redundant, until nothing moves."""
        moved = True
        while moved:
            placed = [pair for pair in self._unplaced if self._place(pair)]
            self._unplaced = [pair for pair in self._unplaced if pair not in placed]
            waiting = {pair.model for pair in self._unplaced}
            redundant = [pair for pair in self._old if self._redundant(pair, waiting)]
            for pair in redundant:
                self._release(pair)
            moved = bool(placed or redundant)

    def _place(self, pair: Pair) -> bool:
        replica = self._assessed.replica(pair)
        if pair in self._old and not replica.swappable:
            return False
        if replica.surging:
            self._release(pair)
        if not self._room.fits(pair.node, need(self._assessed, pair)):
            return False
        self._room.take(pair.node, need(self._assessed, pair))
        self._busy.add(pair.model)
        self._release(pair)
        return True

    def _redundant(self, pair: Pair, waiting: set[str]) -> bool:
        return (
            pair.model in self._busy
            and pair.model not in waiting
            and pair not in self._desired.coming_pairs
        )

    def _release(self, pair: Pair) -> None:
        if pair in self._old:
            self._old.remove(pair)
            self._room.give(pair.node, self._assessed.replicas[pair].lasting)

    def _options(self) -> list[tuple[Way, bool, Pair]]:
        emptied = Room(self._assessed, self._kept)
        crowded = {p.node for p in self._unplaced if emptied.fits(p.node, need(self._assessed, p))}
        return [
            (way, self._assessed.replicas[pair].unrouted_since is None, pair)
            for pair in self._old
            if pair.node in crowded and (way := self._way(pair)) is not None
        ]

    def _way(self, pair: Pair) -> Way | None:
        assessed = self._assessed
        if not assessed.replicas[pair].serving:
            return Way.NOT_SERVING
        if pair.model in self._busy:
            return Way.LATER
        model = assessed.models[pair.model]
        others = [assessed.replicas[other] for other in self._running[pair.model] if other != pair]
        surplus = sum(other.serving for other in others) - model.floor
        proven = assessed.replicas[pair].updated or any(other.updated for other in others)
        failing = any(avoided.model == pair.model for avoided in assessed.avoided)
        if surplus >= 0 and proven:
            return Way.SPARE
        if self._bridge_for(pair.model):
            return Way.BRIDGE
        if failing:
            return None
        if surplus >= 0:
            return Way.UNPROVEN
        return Way.CLOUD if model.cloud_ready and surplus == -1 else None

    def _starting(self, pair: Pair) -> bool:
        replica, node = self._assessed.replicas[pair], self._assessed.nodes.get(pair.node)
        hopeful = node is not None and node.usable and pair not in self._assessed.avoided
        return hopeful and replica.current and not replica.updated

    def _bridge_for(self, model: str) -> Pair | None:
        assessed = self._assessed
        places = [
            (node.marks.power == "Off", not node.open, node.start_delay, pair)
            for node in assessed.nodes.values()
            if node.usable
            and (pair := Pair(model, node.name)) not in assessed.avoided
            and pair not in self._desired.pairs
            and not assessed.replica(pair).running
            and self._spare.fits(node.name, need(assessed, pair))
        ]
        return min(places)[-1] if places else None

    def _add_bridge(self, model: str) -> None:
        if bridge := self._bridge_for(model):
            self._clearing.bridges.add(bridge)
            self._spare.take(bridge.node, need(self._assessed, bridge))

    def _why_blocked(self, pair: Pair) -> str:
        holders = sorted(old.model for old in self._old if old.node == pair.node)
        if not holders:
            return f"{pair.node} has no room for {pair.model}"
        return (
            f"{pair.node} has no room to start {pair.model} until {', '.join(holders)} stops "
            "there, which would leave too few ready replicas; a spare GPU share on any edge node, "
            "or a ready cloudBackend, would let the rollout go on"
        )
