"""Which replicas must go before their replacements are ready, because they hold the room.

Most changes need none: an old replica leaves once its model's new ones serve, and that frees room
for the next. So the rollout is first played forward on paper. Only where it ties itself in a knot
does a replica give way, by the gentlest means that its model has. In a hold, none that serves does.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from edgewatt.core.assessed import Assessed
from edgewatt.core.desired import Desired
from edgewatt.core.rollout.giving_way import Way, way_without_bridge
from edgewatt.core.rollout.room import Room
from edgewatt.core.terms import Load, Pair
from edgewatt.core.traffic import Traffic


@dataclass
class Clearing:
    evicted: set[Pair] = field(default_factory=set)
    bridges: set[Pair] = field(default_factory=set)
    blocked: dict[Pair, str] = field(default_factory=dict)


def need(assessed: Assessed, pair: Pair) -> Load:
    return assessed.models[pair.model].needs[pair.node]


def make_room(
    assessed: Assessed,
    desired: Desired,
    traffic: Traffic,
    missing: list[Pair],
    leaving: set[Pair],
    spare: Room,
) -> Clearing:
    """`leaving` replicas go anyway. Bridges are taken from `spare`, which no plan has a use for."""
    if not missing:
        return Clearing()
    return _Rehearsal(assessed, desired, traffic, missing, leaving, spare).run()


class _Rehearsal:
    def __init__(
        self,
        assessed: Assessed,
        desired: Desired,
        traffic: Traffic,
        missing: list[Pair],
        leaving: set[Pair],
        spare: Room,
    ) -> None:
        self._assessed, self._desired, self._spare = assessed, desired, spare
        self._traffic = traffic
        served = set(map(assessed.owner, assessed.serving))
        self._unserved = [
            pair
            for pair in missing
            if pair.model not in served and not assessed.models[pair.model].cloud_ready
        ]
        self._clearing = Clearing()
        self._unplaced = list(missing)
        self._running: dict[str, list[Pair]] = defaultdict(list)
        self._old: set[Pair] = set()  # these hold room that the placement does not give them
        self._kept: list[tuple[str, Load]] = []
        for pair, replica in sorted(assessed.replicas.items()):
            if not replica.running or pair in leaving:
                continue
            self._running[assessed.owner(pair)].append(pair)
            if pair in desired.pairs and replica.current and pair in traffic.plan:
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
        for model in self._kept_waiting():
            self._add_bridge(model)
        self._play()
        while options := self._options():
            way, _, pair = min(options)
            model = self._assessed.owner(pair)
            if way == Way.BRIDGE:
                self._add_bridge(model)
            elif way != Way.LATER:
                self._clearing.evicted.add(pair)
            if way != Way.NOT_SERVING:
                self._busy.add(model)
            self._release(pair)
            self._play()
        if not self._desired.hold:
            self._clearing.blocked = {pair: self._why_blocked(pair) for pair in self._unplaced}
        for model in sorted({pair.model for pair in self._unplaced}):
            if self._is_short(model):
                self._add_bridge(model)
        return self._clearing

    def _kept_waiting(self) -> list[str]:
        """Models with no replica at all, whose every place is still needed by one that serves."""
        assessed = self._assessed
        room = Room(assessed, [(p.node, assessed.replicas[p].lasting) for p in assessed.serving])
        soon = {pair.model for pair in self._unserved if room.fits(pair.node, need(assessed, pair))}
        return sorted({pair.model for pair in self._unserved} - soon - self._busy)

    def _is_short(self, name: str) -> bool:
        """Whether the replicas that it has, or is sure to get, are too few for its demand."""
        assessed = self._assessed
        pairs = [p for p in self._running[name] if p in assessed.serving or self._starting(p)]
        pairs += (
            self._desired.pairs - assessed.running - set(self._unplaced) | self._clearing.bridges
        )
        nodes = {pair.node for pair in pairs if assessed.owner(pair) == name}
        limit = self._traffic.plan.spec.limits.compute
        return not (assessed.models[name].cloud_ready or self._traffic.carries(name, nodes, limit))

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
        if replica.surging and not self._room.is_overfull(pair.node):
            self._release(pair)
        if not self._room.fits(pair.node, need(self._assessed, pair)):
            return False
        self._room.take(pair.node, need(self._assessed, pair))
        self._busy.add(pair.model)
        self._release(pair)
        return True

    def _redundant(self, pair: Pair, waiting: set[str]) -> bool:
        model, desired = self._assessed.owner(pair), self._desired
        early = pair in desired.coming_pairs or pair in desired.retries
        return model in self._busy and model not in waiting and not (early or desired.hold)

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
        assessed, model = self._assessed, self._assessed.owner(pair)
        if not assessed.replicas[pair].serving:
            return Way.NOT_SERVING
        if self._desired.hold:
            return None
        if model in self._busy:
            return Way.LATER
        others = [other for other in self._running[model] if other != pair]
        way = way_without_bridge(assessed, self._traffic, pair, others)
        if way != Way.SPARE and self._bridge_for(model):
            return Way.BRIDGE
        awaited = any(each.node == pair.node for each in self._unserved)
        return None if way == Way.OVERLOAD and not awaited else way

    def _starting(self, pair: Pair) -> bool:
        replica = self._assessed.replicas[pair]
        hopeful = self._assessed.may_stay(pair) and pair not in self._assessed.avoided
        return hopeful and replica.current and not replica.updated

    def _bridge_for(self, model: str) -> Pair | None:
        assessed = self._assessed
        places = [
            (node.marks.power == "Off", not node.open, node.start_delay, pair)
            for node in assessed.nodes.values()
            if assessed.may_start(pair := Pair(model, node.name))
            and pair not in assessed.avoided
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
            "there, which would leave too few ready replicas for its demand; a spare GPU share on "
            "any edge node, or a ready cloudBackend, would let the rollout go on"
        )
