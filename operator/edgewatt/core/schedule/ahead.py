"""What of later slots must begin now: nodes take time to boot, and replicas to start."""

from collections.abc import Mapping
from dataclasses import replace

from edgewatt.core.assessed import Assessed
from edgewatt.core.desired import Desired
from edgewatt.core.plan import Plan
from edgewatt.core.schedule.slots import Slot
from edgewatt.core.schedule.solves import Solution
from edgewatt.core.terms import Pair
from edgewatt.core.timers import Timers


def solve_lead(plan: Plan, assessed: Assessed) -> float:
    """How long before a slot its solve begins."""
    return _start_lead(plan) + 2 * max(_boot_times(plan, assessed).values()) + 2 * plan.timing.solve


def with_coming(
    desired: Desired,
    plan: Plan,
    assessed: Assessed,
    slot: Slot,
    solved: Mapping[int, Solution],
    timers: Timers,
) -> Desired:
    """Add the replicas and nodes that are due."""
    later = {slot.at(k).begins: each.desired for k, each in solved.items() if k > slot.number}
    if not later:
        return desired
    start_lead, boot = _start_lead(plan), _boot_times(plan, assessed)
    start = {model.name: plan.timing.start(model) for model in plan.spec.models}
    pair_times: list[tuple[float, Pair]] = []
    node_times: list[tuple[float, str]] = []
    for begins, coming in later.items():
        for node in coming.nodes_on:
            # One that is still on stays on unless there is time to stop it and boot it again.
            boots = 1 if assessed.nodes[node].marks.power == "Off" else 2
            node_times.append((begins - start_lead - boots * boot[node], node))
        for pair in coming.pairs:
            # Under an autoscaler it is the pending pod that wakes the node.
            wake = boot[pair.node] if assessed.nodes[pair.node].autoscaled else 0
            pair_times.append((begins - start[pair.model] - wake, pair))
    return replace(
        desired,
        coming_pairs=frozenset(pair for due, pair in pair_times if timers.is_past(due)),
        coming_nodes=frozenset(node for due, node in node_times if timers.is_past(due)),
    )


def _start_lead(plan: Plan) -> float:
    return max(map(plan.timing.start, plan.spec.models))


def _boot_times(plan: Plan, assessed: Assessed) -> dict[str, float]:
    """Nothing, for a node that never sleeps."""
    times = {}
    for edge in plan.spec.edge_nodes:
        node = assessed.nodes[edge.name]
        sleeps = node.autoscaled or node.marks.power or node.when_idle == "PowerOff"
        times[edge.name] = plan.timing.boot(edge) if sleeps else 0.0
    return times
