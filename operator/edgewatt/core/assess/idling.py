"""How far an idle Node may go: what the plan asks for, less what is not granted or is blocked."""

from edgewatt.api.base import NEVER_POWER_OFF
from edgewatt.core.assess.maintenance import is_set, maintenance_sign
from edgewatt.core.assessed import Want
from edgewatt.core.observed import Node, PowerReading
from edgewatt.core.plan import Plan
from edgewatt.core.terms import Why, listed
from edgewatt.core.timers import Timers

_ROLES = ("control-plane", "controlplane", "master", "etcd")
# k3s and MicroK8s run their control plane outside any pod, so only the Node tells of it.
_CONTROL_PLANE = {f"node-role.kubernetes.io/{role}" for role in _ROLES} | {
    "node.kubernetes.io/microk8s-controlplane",
    "etcd.k3s.cattle.io/node-name",
    "etcd.rke2.cattle.io/node-name",
}
_BETWEEN_PODS_SECONDS = 30  # a DaemonSet has no pod on a Node between its old one and its new


def when_idle(
    plan: Plan, node: Node, driver_upgrade: bool, timers: Timers
) -> tuple[Want, Why | None]:
    """`driver_upgrade` says whether one is under way on any of the plan's Nodes."""
    wish = plan.spec.idle_nodes
    if maintenance_sign(node):
        # A drain counts on the cordon that it found.
        return "Cordon" if node.marks.cordoned else "Open", None
    if wish == "ScaleToZero":
        return "Open", None
    granted = wish == "PowerOff" and plan.grants.power_off
    if not granted and not plan.grants.cordon:
        return "Open", _not_granted(plan, "--cordon-namespaces")
    if driver_upgrade:
        return "Open", Why("DriverUpgrade", "a GPU driver upgrade halts while Nodes are cordoned")
    if wish == "Cordon":
        return "Cordon", None
    if not granted:
        return "Cordon", _not_granted(plan, "--power-off-namespaces")
    blocker = power_blocker(node) or _update_blocker(node, timers)
    return ("Cordon", blocker) if blocker else ("PowerOff", None)


def stays_on(plan: Plan, node: Node, reading: PowerReading) -> bool:
    """Whether its idle power is paid whatever the plan says.

    A plan that only cordons sets machines aside as if it could power them off, since that is the
    saving that it reports as still to be had.
    """
    if plan.spec.idle_nodes == "ScaleToZero":
        return True
    if plan.spec.idle_nodes != "PowerOff" or not plan.grants.power_off or node.marks.power:
        return False
    return reading.cannot_stop or power_blocker(node) is not None


def power_blocker(node: Node) -> Why | None:
    if signs := _control_plane_signs(node):
        return Why("ControlPlane", f"it is part of the control plane: it has {listed(signs, 2)}")
    if node.runs_operator:
        return Why("RunsOperator", "it runs this operator")
    if is_set(node, NEVER_POWER_OFF):
        return Why("OptedOut", f"it has {NEVER_POWER_OFF}")
    if node.other_pods is None:
        return Why("OtherPods", "the operator may not list its pods")
    # A pod that tolerates every taint can be bound to a sleeping Node. It does not wake it.
    if node.marks.power == "Off" and not node.ready:
        return None
    others = sorted(pod.name for pod in node.other_pods if not pod.daemon)
    return Why("OtherPods", f"it runs {listed(others, most=3)}") if others else None


def _control_plane_signs(node: Node) -> list[str]:
    keys = {*node.labels, *node.annotations, *(taint.key for taint in node.taints)}
    # Any pod but a daemon keeps its machine on anyway, and may well be a tenant's own etcd.
    pods = (pod.name for pod in node.other_pods or () if pod.daemon and pod.control_plane)
    return [*sorted(keys & _CONTROL_PLANE), *(f"the pod {name}" for name in sorted(pods))]


def _update_blocker(node: Node, timers: Timers) -> Why | None:
    """A sleeper's pod counts as unavailable, even once it is updated, and so halts the update."""
    updating = sorted({pod.updating for pod in node.other_pods or () if pod.updating})
    if not timers.is_recent(("updating", node.name), bool(updating), _BETWEEN_PODS_SECONDS):
        return None
    message = f"DaemonSet {listed(updating)} is being updated" if updating else ""
    return Why("DaemonSetUpdate", message or "a DaemonSet has just been updated")


def _not_granted(plan: Plan, flag: str) -> Why:
    namespace = plan.key.partition("/")[0]
    return Why("NotGranted", f"the operator's {flag} does not include {namespace}")
