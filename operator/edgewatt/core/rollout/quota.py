"""Making room in a ResourceQuota. It holds for the whole namespace, so no other node would help."""

from collections.abc import Set
from dataclasses import dataclass, field

from edgewatt.core.assessed import STARTING, Assessed, Phase
from edgewatt.core.desired import Desired
from edgewatt.core.rollout.giving_way import Way, way_without_bridge
from edgewatt.core.terms import Pair
from edgewatt.core.timers import Timers
from edgewatt.core.traffic import Traffic

# For Kubernetes to count the quota again and try the pod once more, before more is given up.
RECOUNT_SECONDS = 6
_ADVICE = "no replica can be spared, so it needs room for one more pod, or a ready cloudBackend"


@dataclass
class QuotaRoom:
    starved: set[Pair] = field(default_factory=set)  # needed now, and refused by the quota
    fewer: dict[Pair, int] = field(default_factory=dict)  # the replicas that these are to keep
    purged: set[Pair] = field(default_factory=set)  # whose pods a lost Node will never end
    freeing: bool = False  # some of the quota is about to be free
    blocked: dict[Pair, str] = field(default_factory=dict)


def make_quota_room(
    assessed: Assessed, desired: Desired, traffic: Traffic, leaving: Set[Pair], timers: Timers
) -> QuotaRoom:
    """First goes all that has no work. A replica that has some gives way only as for room."""
    refused = set(filter(assessed.may_start, assessed.over_quota))
    early = desired.retries.union(desired.coming)
    room = QuotaRoom(starved={p for p in refused - leaving if p in desired.pairs or p not in early})
    if not room.starved:
        return room

    replicas = assessed.replicas
    extra = assessed.running - desired.pairs
    # A bridge that is starting has a use. One that has failed, or waits for its slot, has none.
    waiting = assessed.running - assessed.serving
    idle = {pair for pair in waiting if pair in extra & early or not assessed.is_sound(pair)}
    room.fewer = dict.fromkeys(idle - room.starved - (assessed.avoided & desired.pairs), 0)
    terminating = {pair for pair, replica in replicas.items() if replica.terminating}
    room.purged = {pair for pair in terminating if replicas[pair].lost}
    room.freeing = bool(terminating or assessed.running & {*leaving, *room.fewer})
    starting = any(each.phase in STARTING and assessed.is_sound(p) for p, each in replicas.items())
    if room.freeing or starting or not timers.has_lasted("over quota", RECOUNT_SECONDS):
        return room

    old = [
        pair
        for pair in assessed.serving
        if (each := replicas[pair]).count > desired.counts.get(pair, 0)
        or not (each.phase == Phase.READY or (each.up_to_date and not each.old))
    ]
    ways = [
        (way, replicas[pair].unrouted_since is None, pair)
        for pair in old
        if not desired.hold and (way := _way(assessed, traffic, pair)) not in (None, Way.OVERLOAD)
    ]
    if ways:
        pair = min(ways)[-1]
        room.fewer[pair] = _left(assessed, pair)
    else:
        room.blocked = {
            p: f"{assessed.over_quota[p].of(p)}; {_ADVICE}" for p in sorted(room.starved)
        }
    return room


def _way(assessed: Assessed, traffic: Traffic, pair: Pair) -> Way | None:
    owner = assessed.owner(pair)
    if owner not in assessed.models:
        return None
    others = [p for p in assessed.running if p != pair and assessed.owner(p) == owner]
    return way_without_bridge(assessed, traffic, pair, others, _left(assessed, pair))


def _left(assessed: Assessed, pair: Pair) -> int:
    return max(assessed.replicas[pair].ready - 1, 0)
