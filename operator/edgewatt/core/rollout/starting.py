"""The replicas that are lacking, and those of them that there is room to start now."""

from edgewatt.core.assessed import Assessed
from edgewatt.core.rollout.room import Room, times
from edgewatt.core.terms import Counts, Load, Pair


def need(assessed: Assessed, pair: Pair) -> Load:
    """Of one new replica."""
    return assessed.models[pair.model].needs[pair.node]


def lacking(assessed: Assessed, wanted: Counts) -> Counts:
    """How many each pair has yet to start of the present template, if it may."""
    found = {}
    for pair, count in sorted(wanted.items()):
        replica = assessed.replica(pair)
        if (short := count - replica.count * replica.current) > 0 and assessed.may_start(pair):
            found[pair] = short
    return found


def claim(assessed: Assessed, pair: Pair, lacks: int) -> Load:
    """The room that they take beyond what the pair has. An update needs room for one."""
    replica = assessed.replica(pair)
    replaced = 0 if replica.current else min(replica.count, lacks)
    return times(lacks - replaced + bool(replaced), need(assessed, pair))


def fitting(assessed: Assessed, wanted: Counts, room: Room) -> Counts:
    """The count that each pair can go to now. A new template comes before more replicas."""
    found = {}
    for pair, count in wanted.items():
        replica, load = assessed.replica(pair), need(assessed, pair)
        if replica.running and not replica.current:
            # A surging Deployment swaps its extra pod for the new one, and so needs no more room.
            swaps = replica.surging and not room.is_overfull(pair.node)
            if replica.swappable and (swaps or room.take_up_to(1, pair.node, load)):
                found[pair] = replica.count
        elif not replica.running and replica.surging and not room.is_overfull(pair.node):
            found[pair] = max(replica.ready, 1)  # it adopts pods that have lost their Deployment
        elif replica.running and replica.rolling and assessed.quota_room:
            continue  # or it would take back the pod that it gave up for the update
        elif more := room.take_up_to(count - replica.count, pair.node, load):
            found[pair] = replica.count + more
    return found
