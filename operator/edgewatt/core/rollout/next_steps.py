"""The third part of a reconcile. Make before break: the steps that are safe now.

No step is queued or remembered. Each call looks afresh at what runs and what should run, so a
restart, a lost write or a new placement is no special case.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from edgewatt.core.assessed import Assessed, EdgeNode, Want
from edgewatt.core.desired import Desired
from edgewatt.core.rollout.make_room import Clearing, make_room, need
from edgewatt.core.rollout.power import node_step
from edgewatt.core.rollout.room import Room
from edgewatt.core.steps import Mark, Remove, SetPower, Start, Step, Stop
from edgewatt.core.terms import UNMARKED, Pair


@dataclass(frozen=True)
class Rollout:
    routable: frozenset[Pair] = frozenset()  # the replicas that may have weight
    steps: tuple[Step, ...] = ()
    bridges: frozenset[Pair] = frozenset()
    blocked: Mapping[Pair, str] = field(default_factory=dict)


def next_steps(assessed: Assessed, desired: Desired) -> Rollout:
    missing = [pair for pair in sorted(desired.pairs) if _startable(assessed, pair)]
    held = [(pair.node, replica.held) for pair, replica in assessed.replicas.items()]
    spare = Room(assessed, held + [(pair.node, need(assessed, pair)) for pair in missing])
    leaving: set[Pair] = set()
    clearing = Clearing()
    if not desired.hold:
        leaving = _redundant(assessed, desired)
        clearing = make_room(assessed, desired, missing, leaving, spare)
        leaving |= clearing.evicted

    in_use = {pair.node for pair in (*desired.pairs, *desired.coming_pairs, *clearing.bridges)}
    for_nodes = dict(
        _node_steps(assessed, desired, in_use | desired.nodes_on | desired.coming_nodes)
    )
    opening = {
        name: step.node
        for name, step in for_nodes.items()
        if isinstance(step, Mark) and step.marks == UNMARKED and assessed.nodes[name].usable
    }
    opened = {name for name, node in assessed.nodes.items() if node.open or name in opening}
    due = [pair for pair in missing if pair.node in opened and pair not in leaving]
    early = [
        pair
        for pair in sorted(
            desired.coming_pairs - desired.pairs - assessed.avoided - clearing.bridges
        )
        if pair.node in opened and _startable(assessed, pair) and not assessed.replica(pair).running
    ]
    starts = [
        *_fitting(assessed, due, Room(assessed, held)),
        *(pair for pair in sorted(clearing.bridges) if pair.node in opened),
        *_fitting(assessed, early, spare),
    ]
    steps: list[Step] = [
        *for_nodes.values(),
        *(Start(pair, after=opening.get(pair.node)) for pair in starts),
        *(Stop(pair) for pair in sorted(leaving) if _drained(assessed, pair)),
        *(Remove(p) for p in assessed.replicas if not desired.hold and _obsolete(assessed, p)),
    ]
    return Rollout(
        assessed.serving - leaving, tuple(steps), frozenset(clearing.bridges), clearing.blocked
    )


def deadlines(assessed: Assessed) -> Iterator[float]:
    """Times at which the steps may change with nothing else happening."""
    for replica in assessed.replicas.values():
        if replica.unrouted_since is not None:
            yield replica.unrouted_since + assessed.drain_seconds
    for node in assessed.nodes.values():
        if node.marks.power:
            yield node.marks.since + node.power_timeout


def _startable(assessed: Assessed, pair: Pair) -> bool:
    replica, node = assessed.replica(pair), assessed.nodes.get(pair.node)
    lacking = not (replica.running and replica.current)
    return lacking and pair.model in assessed.models and node is not None and node.usable


def _fitting(assessed: Assessed, pairs: list[Pair], room: Room) -> Iterator[Pair]:
    for pair in pairs:
        replica = assessed.replica(pair)
        if replica.running and not replica.swappable:
            continue
        # A surging Deployment swaps its extra pod for the new one, and so needs no more room.
        if replica.surging:
            yield pair
        elif room.fits(pair.node, need(assessed, pair)):
            room.take(pair.node, need(assessed, pair))
            yield pair


def _redundant(assessed: Assessed, desired: Desired) -> set[Pair]:
    """Running replicas that their model can do without, now that the planned ones serve."""
    unsettled = {pair.model for pair in desired.pairs if not assessed.replica(pair).updated}
    serving = Counter(pair.model for pair in assessed.serving)
    extra = [
        (replica.unrouted_since is None, replica.updated, pair)
        for pair, replica in assessed.replicas.items()
        if replica.running and pair not in desired.pairs
    ]
    leaving = set()
    for *_, pair in sorted(extra):
        replica, model = assessed.replicas[pair], assessed.models.get(pair.model)
        if model is None or (pair in assessed.avoided and not replica.serving):
            leaving.add(pair)
        elif pair.model in unsettled or pair in desired.coming_pairs:
            continue
        elif serving[pair.model] - replica.serving >= model.floor:
            serving[pair.model] -= replica.serving
            leaving.add(pair)
    return leaving


def _drained(assessed: Assessed, pair: Pair) -> bool:
    since = assessed.replicas[pair].unrouted_since
    return since is not None and assessed.now >= since + assessed.drain_seconds


def _obsolete(assessed: Assessed, pair: Pair) -> bool:
    replica = assessed.replicas[pair]
    known = pair.model in assessed.models and pair.node in assessed.nodes
    return not (known or replica.running or replica.held)


def _node_steps(
    assessed: Assessed, desired: Desired, needed: set[str]
) -> Iterator[tuple[str, Mark | SetPower]]:
    running = {pair.node for pair in assessed.running}
    occupied = {pair.node for pair, replica in assessed.replicas.items() if replica.held}
    for node in assessed.nodes.values():
        if not node.usable and node.marks.power is None:
            continue
        want: Want = node.when_idle
        if node.name in needed or node.name in running:
            want = "Open"
        elif desired.hold:
            want = _no_further(node)
        elif want == "PowerOff" and node.name in occupied and node.marks.power != "Off":
            want = "Cordon"
        if step := node_step(node, want, assessed.now):
            yield node.name, step


def _no_further(node: EdgeNode) -> Want:
    if node.marks.power == "Off" and node.when_idle == "PowerOff":
        return "PowerOff"
    return "Cordon" if node.marks.cordoned and node.when_idle != "Open" else "Open"
