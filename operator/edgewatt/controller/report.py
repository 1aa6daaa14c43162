"""A reconcile's outcome as status and metrics."""

from collections import defaultdict

import numpy as np

from edgewatt.api.spec import Model
from edgewatt.api.status import (
    Condition,
    ModelStatus,
    NodeState,
    NodeStatus,
    SlotStatus,
    Status,
    Summary,
)
from edgewatt.cluster.objects import name_of, timestamp
from edgewatt.cluster.sites import Site, Why
from edgewatt.controller.conditions import SHARE_THE_GPU
from edgewatt.controller.energy import Draw
from edgewatt.controller.explain import listed
from edgewatt.controller.metrics import Report
from edgewatt.controller.outcome import Outcome
from edgewatt.planning.cost import watts_when_on


def report(outcome: Outcome, conditions: list[Condition], generation: int) -> Report:
    facts, goal, outlook = outcome.facts, outcome.heading.goal, outcome.heading.outlook
    network = facts.network
    planned, running = defaultdict(list), defaultdict(list)
    for pair in sorted(goal.pairs):
        planned[pair.node].append(pair.model)
    for pair in sorted(facts.running):
        running[pair.node].append(pair.model)

    utilization = np.array([goal.utilization.get(name, 0.0) for name in network.nodes])
    busy_watts = watts_when_on(network, utilization)
    nodes, watts = [], {}
    for j, (name, site) in enumerate(outcome.scene.sites.items()):
        state, why = _state(outcome, site, running[name])
        watts[name] = _draw(
            outcome, site, state, float(network.idle_watts[j]), float(busy_watts[j])
        )
        since, node_name = outcome.planned_since.get(name), site.machine and name_of(site.machine)
        measured = outcome.measured.watts.get(name, outcome.measured.watts.get(node_name or ""))
        nodes.append(
            NodeStatus(
                name=name,
                node_name=node_name or None,
                state=state,
                reason=why.reason,
                message=why.message,
                planned=name in goal.nodes_on,
                planned_since=None if since is None else timestamp(since),
                models=planned[name],
                gpu_shares=site.shares,
                utilization=round(float(utilization[j]), 4),
                estimated_watts=round(watts[name].used, 1),
                watts_assumed=bool(network.watts_assumed[j]),
                measured_watts=_rounded(measured, 1),
            )
        )

    status = Status(
        observed_generation=generation,
        conditions=conditions,
        slot=_slot(outcome),
        summary=Summary(
            nodes_on=f"{sum(node.planned for node in nodes)}/{len(nodes)}",
            replicas=f"{len(goal.pairs) - len(outcome.unready)}/{len(goal.pairs)}",
            estimated_watts=round(sum(draw.used for draw in watts.values()), 1),
            saved_watts=round(sum(draw.saved for draw in watts.values()), 1),
            savable_watts=round(sum(draw.savable for draw in watts.values()), 1),
        ),
        nodes=nodes,
        models=[_model(outcome, model) for model in facts.spec.models],
        avoided=outcome.avoided,
        routing_config_map=(
            None if outcome.preview else outcome.scene.manifests.owner.routing_config_map
        ),
    )
    return Report(
        status=status,
        slot_seconds=facts.spec.slot_seconds,
        watts=watts,
        cost=None if outcome.heading.holding else goal.cost,
        request_rates=goal.request_rates,
        min_replicas={m.name: m.min_replicas for m in facts.spec.models if not outcome.preview},
        stuck=outcome.stuck,
        forecast_ends_at=outlook.ends_at if outlook else None,
        forecast_error=outlook.error if outlook else None,
    )


def _slot(outcome: Outcome) -> SlotStatus | None:
    facts, goal = outcome.facts, outcome.heading.goal
    if facts.source is None or facts.slot < 0:
        return None
    solved = goal.cost is not None and outcome.heading.holding is None
    return SlotStatus(
        index=facts.slot,
        start=timestamp(facts.begins(facts.slot)),
        end=timestamp(facts.begins(facts.slot + 1)),
        cost=_rounded(goal.cost.total, 2) if goal.cost and solved else None,
        gap=_rounded(goal.gap, 6) if solved else None,
        solve_seconds=_rounded(goal.solve_seconds, 3) if solved else None,
    )


def _model(outcome: Outcome, model: Model) -> ModelStatus:
    goal, world, name = outcome.heading.goal, outcome.world, model.name
    cloud_share = round(goal.cloud_share.get(name, 0.0), 4)
    return ModelStatus(
        name=name,
        nodes=sorted(pair.node for pair in goal.pairs if pair.model == name),
        ready_nodes=sorted(
            p.node for p, r in world.replicas.items() if p.model == name and r.serving
        ),
        latency_ms=_rounded(goal.latency_ms.get(name), 2),
        target_latency_ms=model.target_latency_ms,
        measured_latency_ms=_rounded(outcome.measured.latency_ms.get(name), 2),
        cloud_share=cloud_share,
        overload_share=0 if world.models[name].cloud_ready else cloud_share,
    )


def _state(outcome: Outcome, site: Site, running: list[str]) -> tuple[NodeState, Why]:
    node = site.node
    if site.unusable:
        return "Unusable", site.unusable
    wanted = _why_wanted(outcome, site)
    if site.autoscaled and not node.healthy:
        if running:
            return "Waking", wanted or Why("Autoscaling", "a pending pod asks for a Node")
        if site.absent:
            return "Off", wanted or Why("NotNeeded", "the autoscaler provides no Node for it now")
        return "Stopping", wanted or Why("NotNeeded", "its Node is the autoscaler's to remove")
    if node.marks.power == "Waking":
        return "Waking", wanted or Why("PoweringOn", "it is waiting for a fresh Ready and its GPU")
    if node.marks.power == "Off":
        return ("Off" if site.off else "Stopping"), wanted or _why_asleep(site)
    if wanted:
        return ("Cordoned" if node.marks.cordoned else "On"), wanted
    if running and outcome.heading.target.hold:
        return "On", Why("Holding", f"it keeps {listed(running)} until there is a new placement")
    if running:
        return "Draining", Why("Draining", f"it runs {listed(running)} until others take over")
    return ("Cordoned" if node.marks.cordoned else "Idle"), _why_idle(outcome, site)


def _why_wanted(outcome: Outcome, site: Site) -> Why | None:
    goal, target, name = outcome.heading.goal, outcome.heading.target, site.node.name
    if name in goal.nodes_on:
        why = goal.reasons.get(name, Why("Holding", "it was on in the last placement"))
        crowded = site.shares == 1 and len(outcome.world.models) > 1
        return Why(why.reason, f"{why.message}; it {SHARE_THE_GPU}") if crowded else why
    if bridges := [pair.model for pair in outcome.decision.bridges if pair.node == name]:
        return Why("Bridge", f"it will run {listed(bridges)} while another node makes room")
    if name in target.coming_nodes and not outcome.preview:
        return Why("ComingSlot", "a coming slot needs it")
    return None


def _why_asleep(site: Site) -> Why:
    if site.power_problem:
        return Why("PowerDriverError", site.power_problem)
    if site.off:
        return Why("NotNeeded", "this slot does not need it, and it is confirmed off")
    if (attempts := site.node.marks.attempts) > 1:
        return Why("SlowToStop", f"it was asked to shut down {attempts} times, and is still on")
    return Why("NotNeeded", "this slot does not need it, and it was asked to shut down")


def _why_idle(outcome: Outcome, site: Site) -> Why:
    if outcome.heading.holding:
        return Why("Holding", "it is left as it is until there is a new placement")
    if site.blocker:
        limit = f"idleNodes: {outcome.facts.spec.idle_nodes} is not applied"
        return Why(site.blocker.reason, f"it is idle, but {limit}: {site.blocker.message}")
    return Why("NotNeeded", "this slot does not need it; it still draws idle power")


def _draw(outcome: Outcome, site: Site, state: NodeState, idle: float, busy: float) -> Draw:
    """No saving is claimed for a node that is missing or broken, or that another plan holds."""
    if site.unusable:
        return Draw(idle, idle) if site.machine else Draw()
    if state == "Off":
        return Draw(0, idle, saved=0 if outcome.preview else idle)
    if site.node.name in outcome.heading.goal.nodes_on:
        return Draw(busy, busy)
    unused = state in ("Idle", "Cordoned", "Stopping") and not outcome.heading.holding
    return Draw(idle, idle, savable=idle if unused or outcome.preview else 0)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
