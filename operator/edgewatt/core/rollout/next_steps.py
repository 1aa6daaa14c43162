"""The third part of a reconcile. Make before break: the steps that are safe now.

No step is queued or remembered. Each call looks afresh at what runs and what should run, so a
restart, a lost write or a new placement is no special case.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from edgewatt.core.assessed import Assessed, EdgeNode, Want
from edgewatt.core.desired import Desired
from edgewatt.core.rollout.in_turn import in_turn
from edgewatt.core.rollout.make_room import make_room, need
from edgewatt.core.rollout.power import node_step
from edgewatt.core.rollout.quota import make_quota_room
from edgewatt.core.rollout.room import Room
from edgewatt.core.rollout.weights import route_weights
from edgewatt.core.steps import Clear, Mark, Purge, Remove, Retry, SetPower, Start, Step, Stop
from edgewatt.core.terms import Pair
from edgewatt.core.timers import Timers
from edgewatt.core.traffic import Traffic

_LONGEST_RETRY_SECONDS = 30


@dataclass(frozen=True)
class Rollout:
    routable: frozenset[Pair] = frozenset()  # the replicas that may have weight
    steps: tuple[Step, ...] = ()
    bridges: frozenset[Pair] = frozenset()  # to be started so that another can make room
    blocked: Mapping[Pair, str] = field(default_factory=dict)  # nothing will make room for these


def next_steps(assessed: Assessed, desired: Desired, traffic: Traffic, timers: Timers) -> Rollout:
    missing = [pair for pair in sorted(desired.pairs) if _startable(assessed, pair)]
    held = [(pair.node, replica.held) for pair, replica in assessed.replicas.items()]
    spare = Room(assessed, held + [(pair.node, need(assessed, pair)) for pair in missing])
    if missing or any(replica.over_quota for replica in assessed.replicas.values()):
        # What can be spared is judged as if nothing were leaving, or it would undo itself.
        whole = route_weights(assessed, desired, traffic, assessed.serving)
        traffic = replace(traffic, shares=whole.shares)
    leaving = _redundant(assessed, desired)
    clearing = make_room(assessed, desired, traffic, missing, leaving, spare)
    leaving |= clearing.evicted
    quota = make_quota_room(assessed, desired, traffic, leaving, timers)
    leaving |= quota.leaving

    early = (desired.coming_pairs - assessed.avoided) | desired.retries
    in_use = {pair.node for pair in (*desired.pairs, *early, *clearing.bridges)}
    opened = {name for name, node in assessed.nodes.items() if node.open}
    due = [pair for pair in missing if pair.node in opened and pair not in leaving]
    due_early = [
        pair
        for pair in sorted(early - desired.pairs - clearing.bridges - assessed.running)
        if pair.node in opened and assessed.may_start(pair) and not quota.starved
    ]
    starts = [
        *_fitting(assessed, due, Room(assessed, held)),
        *(pair for pair in sorted(clearing.bridges) if pair.node in opened),
        *_fitting(assessed, due_early, spare),
    ]
    steps: list[Step] = [
        *_node_steps(assessed, desired, in_use | desired.nodes_on | desired.coming_nodes, timers),
        *map(Start, in_turn(assessed, starts, leaving)),
        *(Stop(pair) for pair in sorted(leaving) if _drained(assessed, pair, timers)),
        *map(Purge, sorted(quota.purged)),
        *(Clear(pair) for pair, replica in assessed.replicas.items() if replica.littered),
        *map(Retry, _retries(assessed, leaving, quota.freeing, timers)),
        *(Remove(p) for p in assessed.replicas if not desired.hold and _obsolete(assessed, p)),
    ]
    blocked = clearing.blocked | quota.blocked
    return Rollout(assessed.serving - leaving, tuple(steps), frozenset(clearing.bridges), blocked)


def _startable(assessed: Assessed, pair: Pair) -> bool:
    replica = assessed.replica(pair)
    return not (replica.running and replica.current) and assessed.may_start(pair)


def _fitting(assessed: Assessed, pairs: list[Pair], room: Room) -> Iterator[Pair]:
    for pair in pairs:
        replica = assessed.replica(pair)
        if replica.running and not replica.swappable:
            continue
        # A surging Deployment swaps its extra pod for the new one, and so needs no more room.
        if replica.surging and not room.is_overfull(pair.node):
            yield pair
        elif room.fits(pair.node, need(assessed, pair)):
            room.take(pair.node, need(assessed, pair))
            yield pair


def _redundant(assessed: Assessed, desired: Desired) -> set[Pair]:
    """Running replicas that their model can do without, now that the planned ones serve.

    In a hold, only those that have failed or must leave their node.
    """
    unsettled = {pair.model for pair in desired.pairs if not assessed.replica(pair).updated}
    serving = Counter(map(assessed.owner, assessed.serving))
    extra = [
        (replica.unrouted_since is None, replica.updated and pair.model in assessed.models, pair)
        for pair in assessed.running - desired.pairs - desired.retries
        if (replica := assessed.replicas[pair])
        if not desired.hold or _must_leave(assessed, pair)
    ]
    leaving = set()
    for *_, pair in sorted(extra):
        replica, model = assessed.replicas[pair], assessed.models.get(assessed.owner(pair))
        hopeless = (
            pair in assessed.avoided or pair.node not in assessed.nodes or not replica.current
        )
        if model is None or (hopeless and not replica.serving):
            leaving.add(pair)
        elif model.name in unsettled or pair in desired.coming_pairs:
            continue
        elif serving[model.name] - replica.serving >= model.floor:
            serving[model.name] -= replica.serving
            leaving.add(pair)
    return leaving


def _must_leave(assessed: Assessed, pair: Pair) -> bool:
    known = pair.model in assessed.models and pair.node in assessed.nodes
    return known and (pair in assessed.avoided or not assessed.may_stay(pair))


def _drained(assessed: Assessed, pair: Pair, timers: Timers) -> bool:
    """One with no pod on a Ready Node has no request to finish. A late Lease stops no pod."""
    replica, node = assessed.replicas[pair], assessed.nodes.get(pair.node)
    if replica.unrouted_since is None or replica.silent or (node and node.silent):
        return False
    return not replica.placed or timers.is_past(replica.unrouted_since + assessed.drain_seconds)


def _retries(
    assessed: Assessed, leaving: set[Pair], freeing: bool, timers: Timers
) -> Iterator[Pair]:
    """Kubernetes waits ever longer, up to 16 minutes, before it tries a refused pod again."""
    in_vain = freeing and not all(room > 0 for room in assessed.quota_room.values())
    for pair in sorted(assessed.running - leaving):
        replica = assessed.replicas[pair]
        if not replica.not_admitted or (replica.over_quota and in_vain):
            continue
        since = timers.since(("retrying", pair, *assessed.quota_room.values()))
        last = timers.since(("retried", pair))
        if timers.is_past(_next_retry(since, last)):
            timers.restart(("retried", pair))
            timers.alarms.append(_next_retry(since, timers.now))
            yield pair


def _next_retry(since: float, last: float) -> float:
    return last + min(max((last - since) / 2, 1), _LONGEST_RETRY_SECONDS)


def _obsolete(assessed: Assessed, pair: Pair) -> bool:
    replica = assessed.replicas[pair]
    known = pair.model in assessed.models and pair.node in assessed.nodes
    return not (known or replica.running or replica.held)


def _node_steps(
    assessed: Assessed, desired: Desired, needed: set[str], timers: Timers
) -> Iterator[Mark | SetPower]:
    running = {pair.node for pair in assessed.running}
    occupied = {pair.node for pair, replica in assessed.replicas.items() if replica.held}
    for node in assessed.nodes.values():
        if node.marks.power:
            timers.alarms.append(node.marks.since + node.power_timeout)
        elif not node.usable:
            continue
        want: Want = node.when_idle
        if (node.usable and node.name in needed) or node.name in running:
            want = "Open"
        elif desired.hold:
            want = _no_further(node)
        elif want == "PowerOff" and node.name in occupied and node.marks.power != "Off":
            want = "Cordon"
        if step := node_step(node, want, assessed.now):
            yield step


def _no_further(node: EdgeNode) -> Want:
    if node.marks.power == "Off" and node.when_idle == "PowerOff":
        return "PowerOff"
    return "Cordon" if node.marks.cordoned and node.when_idle != "Open" else "Open"
