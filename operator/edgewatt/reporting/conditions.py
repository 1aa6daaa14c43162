"""A plan's conditions, in the manner of Flux: Ready, Reconciling and Stalled, and two more."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgewatt.api.base import timestamp
from edgewatt.api.status import Condition
from edgewatt.core.assess.nodes import CLAIMED
from edgewatt.core.decision import Decision
from edgewatt.core.schedule.follow import PLANNING
from edgewatt.core.terms import Why, listed
from edgewatt.reporting.feedback import Feedback

SHARE_THE_GPU = (
    "offers one unshared GPU, so it holds one model; time-slicing, MPS, MIG or HAMi in its device "
    "plugin would lift that"
)
_NEEDS_AN_EDIT = {
    "InvalidSpec",
    "NoFeasiblePlan",
    "ConfigMapMissing",
    "ConfigMapInvalid",
    "PrometheusNotGranted",
}
_UNDER_WAY = {PLANNING.reason, "RollingOut", "SolveFailed", "ForecastLoading", "ReleasingNodes"}
_MAX_MESSAGE = 8000


class Verdict(NamedTuple):
    kind: str
    holds: bool
    why: Why


def not_ready(why: Why) -> list[Verdict]:
    verdicts = [Verdict("Ready", False, why)]
    if why.reason in _NEEDS_AN_EDIT:
        verdicts.append(Verdict("Stalled", True, why))
    if why.reason in _UNDER_WAY:
        verdicts.append(Verdict("Reconciling", True, why))
    return verdicts


def verdicts(decision: Decision, feedback: Feedback) -> list[Verdict]:
    if why := _why_not_ready(decision, feedback):
        found = not_ready(why)
    else:
        desired = decision.desired
        nodes = f"{len(desired.nodes_on)} of {len(decision.assessed.nodes)} nodes"
        what = f"{len(desired.pairs)} replica{'s' * (len(desired.pairs) != 1)} on {nodes}"
        why = (
            Why("Previewed", f"would run {what}") if decision.plan.preview else Why("Serving", what)
        )
        found = [Verdict("Ready", True, why)]
    if feedback.forecast_problem:
        found.append(Verdict("ForecastReady", False, feedback.forecast_problem))
    elif outlook := decision.outlook:
        found.append(
            Verdict("ForecastReady", outlook.healthy, Why(outlook.reason, outlook.message))
        )
    if faults := list(_degradations(decision, feedback)):
        message = "; ".join(fault.message for fault in faults)
        found.append(Verdict("Degraded", True, Why(faults[0].reason, message)))
    return found


def as_conditions(
    found: Sequence[Verdict], before: Sequence[Condition], generation: int, now: float
) -> list[Condition]:
    since = {(each.type, each.status == "True"): each.last_transition_time for each in before}
    return [
        Condition(
            type=kind,
            status="True" if holds else "False",
            reason=why.reason,
            message=why.message[:_MAX_MESSAGE],
            observed_generation=generation,
            last_transition_time=since.get((kind, holds), timestamp(now)),
        )
        for kind, holds, why in found
    ]


def _why_not_ready(decision: Decision, feedback: Feedback) -> Why | None:
    if holding := decision.desired.hold:
        return _held(decision, feedback, holding)
    if feedback.refusals:
        return Why("WriteRefused", listed(dict.fromkeys(feedback.refusals), most=2))
    if not decision.plan.preview and decision.unready:
        return _rolling_out(decision)
    if concession := decision.desired.concession:
        return Why("InsufficientNodes", "; ".join([concession, *_node_hints(decision)]))
    return None


def _held(decision: Decision, feedback: Feedback, why: Why) -> Why:
    if why.reason == "ForecastUnavailable" and feedback.forecast_problem:
        why = feedback.forecast_problem
    if why.reason in (PLANNING.reason, "InvalidSpec", "Suspended"):
        return why
    hints = _node_hints(decision) if why.reason == "NoFeasiblePlan" else []
    parts = [why.message.rstrip("."), *hints, "nothing is scaled down meanwhile"]
    return Why(why.reason, "; ".join(parts))


def _rolling_out(decision: Decision) -> Why:
    if blocked := decision.blocked:
        return Why("RolloutBlocked", listed(blocked.values(), most=2))
    failed = [each for pair, each in decision.memory.avoided.items() if pair in decision.unready]
    if failed:
        causes = (f"{a.model} on {a.edge_node} never became Ready: {a.message}" for a in failed)
        return Why("ReplicaFailed", listed(causes, most=2))
    return Why("RollingOut", f"waiting for {listed(f'{m} on {n}' for m, n in decision.unready)}")


def _node_hints(decision: Decision) -> list[str]:
    nodes = decision.assessed.nodes
    hints = [f"{name}: {node.unusable.message}" for name, node in nodes.items() if node.unusable]
    single = [name for name, node in nodes.items() if node.shares == 1 and not node.unusable]
    return hints[:10] + ([f"each of {listed(single)} {SHARE_THE_GPU}"] if single else [])


def _degradations(decision: Decision, feedback: Feedback) -> Iterator[Why]:
    faults = {n: node.unusable for n, node in decision.assessed.nodes.items() if node.unusable}
    if claimed := [f"{n}: {why.message}" for n, why in faults.items() if why.reason == CLAIMED]:
        yield Why(CLAIMED, listed(claimed))
    if others := [f"{n} ({why.reason})" for n, why in faults.items() if why.reason != CLAIMED]:
        yield Why("NodesUnusable", f"planned around {listed(others)}")
    if avoided := decision.memory.avoided:
        pairs = listed(f"{model} on {node}" for model, node in avoided)
        yield Why("PairsAvoided", f"never became Ready, and avoided for now: {pairs}")
    estimate, models = decision.desired.estimate, decision.assessed.models
    over = [
        n for n, m in models.items() if estimate.cloud_share.get(n, 0) > 1e-4 and not m.cloud_ready
    ]
    if over:
        message = (
            f"with no ready cloudBackend, the edge also takes the cloud share of {listed(over)}"
        )
        yield Why("Overloaded", message)
    if late := [
        model.name
        for model in decision.plan.spec.models
        if estimate.latency_ms.get(model.name, 0) > model.target_latency_ms + 1e-3
    ]:
        yield Why("TargetMissed", f"planned latency is over the target for {listed(late)}")
    if feedback.measured.problem:
        yield Why("MeasurementsUnavailable", feedback.measured.problem)
