"""Make before break: the steps that are safe now, from what runs and what should run.

Nothing is remembered between calls. Each looks at the world afresh, so a restart, a lost write or
a new target is no special case.
"""

from collections import Counter
from collections.abc import Iterator

from edgewatt.rollout.make_room import Clearing, make_room, need
from edgewatt.rollout.nodes import node_step
from edgewatt.rollout.room import Room
from edgewatt.rollout.state import (
    Avoid,
    Decision,
    Mark,
    Marks,
    Node,
    Pair,
    Remove,
    SetPower,
    Start,
    Step,
    Stop,
    Target,
    Want,
    World,
)


def decide(world: World, target: Target) -> Decision:
    missing = [pair for pair in sorted(target.pairs) if _startable(world, pair)]
    held = [(pair.node, replica.held) for pair, replica in world.replicas.items()]
    spare = Room(world, held + [(pair.node, need(world, pair)) for pair in missing])
    leaving: set[Pair] = set()
    clearing = Clearing()
    if not target.hold:
        leaving = _redundant(world, target)
        clearing = make_room(world, target, missing, leaving, spare)
        leaving |= clearing.evicted

    in_use = {pair.node for pair in (*target.pairs, *target.coming_pairs, *clearing.bridges)}
    for_nodes = list(_node_steps(world, target, in_use | target.nodes_on | target.coming_nodes))
    opening = {step.node for step in for_nodes if step == Mark(step.node, Marks())}
    opened = {n for n, node in world.nodes.items() if node.open or (node.usable and n in opening)}
    due = [pair for pair in missing if pair.node in opened and pair not in leaving]
    early = [
        pair
        for pair in sorted(target.coming_pairs - target.pairs - world.avoided - clearing.bridges)
        if pair.node in opened and _startable(world, pair) and not world.replica(pair).running
    ]
    starts = [
        *_fitting(world, due, Room(world, held)),
        *(pair for pair in sorted(clearing.bridges) if pair.node in opened),
        *_fitting(world, early, spare),
    ]
    steps: list[Step] = [
        *for_nodes,
        *map(Start, starts),
        *(Stop(pair) for pair in sorted(leaving) if _drained(world, pair)),
        *(Avoid(pair) for pair in world.replicas if _timed_out(world, pair)),
        *(Remove(pair) for pair in world.replicas if not target.hold and _obsolete(world, pair)),
    ]
    serving = {pair for pair, replica in world.replicas.items() if replica.serving}
    return Decision(
        frozenset(serving - leaving), tuple(steps), frozenset(clearing.bridges), clearing.blocked
    )


def deadlines(world: World) -> Iterator[float]:
    """Times at which a decision may change with nothing else happening."""
    for pair, replica in world.replicas.items():
        if replica.running and replica.unrouted_since is not None:
            yield replica.unrouted_since + world.drain_seconds
        if (deadline := _ready_deadline(world, pair)) is not None:
            yield deadline
    for node in world.nodes.values():
        if node.marks.power:
            yield node.marks.since + node.power_timeout


def _startable(world: World, pair: Pair) -> bool:
    replica, node = world.replica(pair), world.nodes.get(pair.node)
    lacking = not (replica.running and replica.current)
    return lacking and pair.model in world.models and node is not None and node.usable


def _fitting(world: World, pairs: list[Pair], room: Room) -> Iterator[Pair]:
    for pair in pairs:
        replica = world.replica(pair)
        if replica.running and not replica.swappable:
            continue
        # A surging Deployment swaps its extra pod for the new one, and so needs no more room.
        if replica.surging:
            yield pair
        elif room.fits(pair.node, need(world, pair)):
            room.take(pair.node, need(world, pair))
            yield pair


def _redundant(world: World, target: Target) -> set[Pair]:
    """Running replicas that their model can do without, now that the planned ones serve."""
    unsettled = {pair.model for pair in target.pairs if not world.replica(pair).updated}
    serving = Counter(pair.model for pair, replica in world.replicas.items() if replica.serving)
    extra = [
        (replica.unrouted_since is None, replica.updated, pair)
        for pair, replica in world.replicas.items()
        if replica.running and pair not in target.pairs
    ]
    leaving = set()
    for *_, pair in sorted(extra):
        replica, model = world.replicas[pair], world.models.get(pair.model)
        if model is None or (pair in world.avoided and not replica.serving):
            leaving.add(pair)
        elif pair.model in unsettled or pair in target.coming_pairs:
            continue
        elif serving[pair.model] - replica.serving >= model.floor:
            serving[pair.model] -= replica.serving
            leaving.add(pair)
    return leaving


def _drained(world: World, pair: Pair) -> bool:
    since = world.replicas[pair].unrouted_since
    return since is not None and world.now >= since + world.drain_seconds


def _ready_deadline(world: World, pair: Pair) -> float | None:
    replica = world.replicas[pair]
    node, model = world.nodes.get(pair.node), world.models.get(pair.model)
    if node is None or model is None or replica.unready_since is None:
        return None
    if not node.open or not replica.current or pair in world.avoided:
        return None
    return replica.unready_since + model.ready_timeout + node.start_delay


def _timed_out(world: World, pair: Pair) -> bool:
    deadline = _ready_deadline(world, pair)
    return deadline is not None and world.now >= deadline


def _obsolete(world: World, pair: Pair) -> bool:
    replica = world.replicas[pair]
    known = pair.model in world.models and pair.node in world.nodes
    return not (known or replica.running or replica.held)


def _node_steps(world: World, target: Target, needed: set[str]) -> Iterator[Mark | SetPower]:
    running = {pair.node for pair, replica in world.replicas.items() if replica.running}
    occupied = {pair.node for pair, replica in world.replicas.items() if replica.held}
    for node in world.nodes.values():
        if not node.usable and node.marks.power is None:
            continue
        want: Want = node.when_idle
        if node.name in needed or node.name in running:
            want = "Open"
        elif target.hold:
            want = _no_further(node)
        elif want == "PowerOff" and node.name in occupied and node.marks.power != "Off":
            want = "Cordon"
        if step := node_step(node, want, world.now):
            yield step


def _no_further(node: Node) -> Want:
    if node.marks.power == "Off" and node.when_idle == "PowerOff":
        return "PowerOff"
    return "Cordon" if node.marks.cordoned and node.when_idle != "Open" else "Open"
