"""How far an idle Node may go: what the plan asks for, less what is not granted or is blocked."""

from edgewatt.api.base import NEVER_POWER_OFF
from edgewatt.core.assessed import Want
from edgewatt.core.observed import Node
from edgewatt.core.plan import Plan
from edgewatt.core.terms import Why, listed


def when_idle(plan: Plan, node: Node) -> tuple[Want, Why | None]:
    wish = plan.spec.idle_nodes
    if wish == "ScaleToZero":
        return "Open", None
    granted = wish == "PowerOff" and plan.grants.power_off
    if not granted and not plan.grants.cordon:
        return "Open", _not_granted(plan, "--cordon-namespaces")
    if wish == "Cordon":
        return "Cordon", None
    if not granted:
        return "Cordon", _not_granted(plan, "--power-off-namespaces")
    blocker = _power_blocker(node)
    return ("Cordon", blocker) if blocker else ("PowerOff", None)


def _power_blocker(node: Node) -> Why | None:
    if node.control_plane:
        return Why("ControlPlane", "it is a control-plane Node")
    if node.runs_operator:
        return Why("RunsOperator", "it runs this operator")
    if node.never_power_off:
        return Why("OptedOut", f"it has {NEVER_POWER_OFF}")
    if node.other_pods is None:
        return Why("OtherPods", "the operator may not list its pods")
    # A pod that tolerates every taint can be bound to a sleeping Node. It does not wake it.
    if node.marks.power == "Off" and not node.ready:
        return None
    others = sorted(pod.name for pod in node.other_pods if not pod.daemon)
    return Why("OtherPods", f"it runs {listed(others, most=3)}") if others else None


def _not_granted(plan: Plan, flag: str) -> Why:
    namespace = plan.key.partition("/")[0]
    return Why("NotGranted", f"the operator's {flag} does not include {namespace}")
