"""A plan's conditions, in the manner of Flux: Ready, Reconciling and Stalled, and two more."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgewatt.api.status import Condition
from edgewatt.cluster.objects import timestamp
from edgewatt.cluster.sites import CLAIMED, Why
from edgewatt.controller.course import PLANNING
from edgewatt.controller.explain import listed
from edgewatt.controller.outcome import Outcome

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


def verdicts(outcome: Outcome) -> list[Verdict]:
    if why := _why_not_ready(outcome):
        found = not_ready(why)
    else:
        goal = outcome.heading.goal
        nodes = f"{len(goal.nodes_on)} of {len(outcome.world.nodes)} nodes"
        what = f"{len(goal.pairs)} replica{'s' * (len(goal.pairs) != 1)} on {nodes}"
        why = Why("Previewed", f"would run {what}") if outcome.preview else Why("Serving", what)
        found = [Verdict("Ready", True, why)]
    if outcome.forecast_problem:
        found.append(Verdict("ForecastReady", False, outcome.forecast_problem))
    elif outlook := outcome.heading.outlook:
        found.append(
            Verdict("ForecastReady", outlook.healthy, Why(outlook.reason, outlook.message))
        )
    if faults := list(_degradations(outcome)):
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


def _why_not_ready(outcome: Outcome) -> Why | None:
    if holding := outcome.heading.holding:
        return _held(outcome, holding)
    if outcome.refusals:
        return Why("WriteRefused", listed(dict.fromkeys(outcome.refusals), most=2))
    if not outcome.preview and outcome.unready:
        return _rolling_out(outcome)
    if concession := outcome.heading.goal.concession:
        return Why("InsufficientNodes", "; ".join([concession, *_node_hints(outcome)]))
    return None


def _held(outcome: Outcome, why: Why) -> Why:
    if why.reason == "ForecastUnavailable" and outcome.forecast_problem:
        why = outcome.forecast_problem
    if why.reason in (PLANNING.reason, "InvalidSpec", "Suspended"):
        return why
    hints = _node_hints(outcome) if why.reason == "NoFeasiblePlan" else []
    parts = [why.message.rstrip("."), *hints, "nothing is scaled down meanwhile"]
    return Why(why.reason, "; ".join(parts))


def _rolling_out(outcome: Outcome) -> Why:
    if blocked := outcome.decision.blocked:
        return Why("RolloutBlocked", listed(blocked.values(), most=2))
    failed = [a for a in outcome.avoided if (a.model, a.edge_node) in outcome.unready]
    if failed:
        causes = (f"{a.model} on {a.edge_node} never became Ready: {a.message}" for a in failed)
        return Why("ReplicaFailed", listed(causes, most=2))
    return Why("RollingOut", f"waiting for {listed(f'{m} on {n}' for m, n in outcome.unready)}")


def _node_hints(outcome: Outcome) -> list[str]:
    sites = outcome.scene.sites
    hints = [f"{name}: {site.unusable.message}" for name, site in sites.items() if site.unusable]
    single = [name for name, site in sites.items() if site.shares == 1 and not site.unusable]
    return hints[:10] + ([f"each of {listed(single)} {SHARE_THE_GPU}"] if single else [])


def _degradations(outcome: Outcome) -> Iterator[Why]:
    faults = {n: site.unusable for n, site in outcome.scene.sites.items() if site.unusable}
    if claimed := [f"{n}: {why.message}" for n, why in faults.items() if why.reason == CLAIMED]:
        yield Why(CLAIMED, listed(claimed))
    if others := [f"{n} ({why.reason})" for n, why in faults.items() if why.reason != CLAIMED]:
        yield Why("NodesUnusable", f"planned around {listed(others)}")
    if outcome.avoided:
        pairs = listed(f"{each.model} on {each.edge_node}" for each in outcome.avoided)
        yield Why("PairsAvoided", f"never became Ready, and avoided for now: {pairs}")
    goal, models = outcome.heading.goal, outcome.world.models
    over = [n for n, m in models.items() if goal.cloud_share.get(n, 0) > 1e-4 and not m.cloud_ready]
    if over:
        message = (
            f"with no ready cloudBackend, the edge also takes the cloud share of {listed(over)}"
        )
        yield Why("Overloaded", message)
    if late := [
        model.name
        for model in outcome.facts.spec.models
        if goal.latency_ms.get(model.name, 0) > model.target_latency_ms + 1e-3
    ]:
        yield Why("TargetMissed", f"planned latency is over the target for {listed(late)}")
    if outcome.measured.problem:
        yield Why("MeasurementsUnavailable", outcome.measured.problem)
