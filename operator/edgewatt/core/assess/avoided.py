"""Pairs that never became ready, which the planner is kept off for a while."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from edgewatt.api.base import epoch, timestamp
from edgewatt.api.status import AvoidedPair
from edgewatt.core.assessed import Assessed, Replica
from edgewatt.core.memory import Memory
from edgewatt.core.observed import Observed, Workload
from edgewatt.core.plan import Plan
from edgewatt.core.terms import Pair

UNSCHEDULED = "is not scheduled"  # in the trouble of such a pod
_MAX_MESSAGE = 500


def forgiven(memory: Memory, plan: Plan, replicas: Mapping[Pair, Replica], now: float) -> Memory:
    """A pair is tried again when its time is up, its template is new, or its pod came up."""
    avoided = {
        pair: entry
        for pair, entry in memory.avoided.items()
        if now < epoch(entry.until) and pair in plan
        if plan.template(pair).revision == entry.revision
        if not (pair in replicas and replicas[pair].updated)
    }
    return replace(memory, avoided=avoided)


def with_timed_out(memory: Memory, plan: Plan, observed: Observed, assessed: Assessed) -> Memory:
    failed = {
        pair: AvoidedPair(
            model=pair.model,
            edge_node=pair.node,
            until=timestamp(assessed.now + plan.timing.avoid),
            message=_trouble(observed.workloads[pair])[:_MAX_MESSAGE],
            revision=observed.workloads[pair].revision,
        )
        for pair, deadline in _ready_by(assessed).items()
        if assessed.now >= deadline
    }
    return replace(memory, avoided={**memory.avoided, **failed}) if failed else memory


def unscheduled(memory: Memory) -> set[str]:
    """The edge nodes where a pod timed out waiting to be scheduled."""
    return {pair.node for pair, entry in memory.avoided.items() if UNSCHEDULED in entry.message}


def deadlines(memory: Memory, assessed: Assessed) -> Iterator[float]:
    """When a pair will time out, or be tried again."""
    yield from _ready_by(assessed).values()
    yield from (epoch(entry.until) for entry in memory.avoided.values())


def _ready_by(assessed: Assessed) -> dict[Pair, float]:
    return {
        pair: replica.unready_since + model.ready_timeout + assessed.nodes[pair.node].start_delay
        for pair, replica in assessed.replicas.items()
        if replica.unready_since is not None and replica.current
        if (model := assessed.models.get(pair.model))
    }


def _trouble(workload: Workload) -> str:
    """Why no pod of the Deployment's template is ready, as Kubernetes tells it."""
    for pod in workload.pods:
        if pod.revision == workload.revision and not pod.terminating:
            return pod.trouble
    return (workload.deployment and workload.deployment.failure) or "it has no pod yet"
