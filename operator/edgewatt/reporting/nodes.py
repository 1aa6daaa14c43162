"""What each edge node is doing, why, and what it draws."""

from edgewatt.api.status import NodeState
from edgewatt.core.assessed import EdgeNode
from edgewatt.core.decision import Decision
from edgewatt.core.terms import Why, listed
from edgewatt.reporting.conditions import SHARE_THE_GPU, is_crowded
from edgewatt.reporting.energy import Draw


def node_state(
    decision: Decision, edge: EdgeNode, planned: list[str], running: list[str], utilization: float
) -> tuple[NodeState, Why]:
    state, why = _state(decision, edge, running)
    if doing := _doing(decision, edge, planned, running, utilization):
        return state, Why(why.reason, f"{doing}; {why.message}")
    return state, why


def _doing(
    decision: Decision, edge: EdgeNode, planned: list[str], running: list[str], utilization: float
) -> str:
    if decision.plan.preview and planned:
        return f"would run {listed(planned)} at {utilization:.0%} of its compute"
    serving = [model for model in running if (model, edge.name) in decision.assessed.serving]
    waiting = sorted({*planned, *running}.difference(serving))
    parts = [f"runs {listed(serving)} at {utilization:.0%} of its compute"] * bool(serving)
    return " and ".join(parts + [f"waits for {listed(waiting)} to be Ready"] * bool(waiting))


def _state(decision: Decision, edge: EdgeNode, running: list[str]) -> tuple[NodeState, Why]:
    if edge.unusable:
        return "Unusable", edge.unusable
    wanted = _why_wanted(decision, edge)
    if edge.autoscaled and not edge.healthy:
        if running:
            return "Waking", wanted or Why("Autoscaling", "a pending pod asks for a Node")
        if edge.absent:
            return "Off", wanted or Why("NotNeeded", "the autoscaler provides no Node for it now")
        return "Stopping", wanted or Why("NotNeeded", "its Node is the autoscaler's to remove")
    if edge.marks.power == "Waking":
        return "Waking", wanted or Why("PoweringOn", "it is waiting for a fresh Ready and its GPU")
    if edge.marks.power == "Off":
        return ("Off" if edge.off else "Stopping"), wanted or _why_asleep(edge)
    if wanted:
        return ("Cordoned" if edge.marks.cordoned else "On"), wanted
    if running and decision.desired.hold:
        return "On", Why("Holding", "it is kept so until there is a new placement")
    if any((model, edge.name) in decision.rollout.routable for model in running):
        return "On", Why("StandIn", "it serves until other replicas can take over")
    if running:
        return "Draining", Why("Draining", "this slot does not need it")
    return ("Cordoned" if edge.marks.cordoned else "Idle"), _why_idle(decision, edge)


def _why_wanted(decision: Decision, edge: EdgeNode) -> Why | None:
    desired, name = decision.desired, edge.name
    if name in desired.nodes_on:
        why = desired.reasons.get(name, Why("Holding", "it was on in the last placement"))
        crowded = is_crowded(edge, decision)
        return Why(why.reason, f"{why.message}; it {SHARE_THE_GPU}") if crowded else why
    if bridges := [pair.model for pair in decision.rollout.bridges if pair.node == name]:
        return Why("Bridge", f"it will run {listed(bridges)} while another node makes room")
    if retries := sorted(pair.model for pair in desired.retries if pair.node == name):
        return Why("Retrying", f"{listed(retries)} is tried here, since it is short")
    if name in desired.coming_nodes and not decision.plan.preview:
        return Why("ComingSlot", "a coming slot needs it")
    return None


def _why_asleep(edge: EdgeNode) -> Why:
    if edge.power_problem:
        return Why("PowerDriverError", edge.power_problem)
    if edge.off:
        return Why("NotNeeded", "this slot does not need it, and it is confirmed off")
    if (attempts := edge.marks.attempts) > 1:
        return Why("SlowToStop", f"it was asked to shut down {attempts} times, and is still on")
    return Why("NotNeeded", "this slot does not need it, and it was asked to shut down")


def _why_idle(decision: Decision, edge: EdgeNode) -> Why:
    if decision.desired.hold:
        return Why("Holding", "it is left as it is until there is a new placement")
    if edge.blocker:
        limit = f"idleNodes: {decision.plan.spec.idle_nodes} is not applied"
        return Why(edge.blocker.reason, f"it is idle, but {limit}: {edge.blocker.message}")
    return Why("NotNeeded", "this slot does not need it; it still draws idle power")


def node_draw(
    decision: Decision, edge: EdgeNode, state: NodeState, idle: float, busy: float
) -> Draw:
    """No saving is claimed for a node that is missing or broken, or that another plan holds."""
    if edge.unusable:
        return Draw(busy, busy) if edge.node else Draw()
    if state == "Off":
        return Draw(0, idle, saved=0 if decision.plan.preview else idle)
    if edge.name in decision.desired.nodes_on or busy > idle:
        return Draw(busy, busy)
    unused = state in ("Idle", "Cordoned", "Stopping") and not decision.desired.hold
    return Draw(idle, idle, savable=idle if unused or decision.plan.preview else 0)
