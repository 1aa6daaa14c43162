"""Whether the scheduler would put a pod on a Node, by its taints and the pod's own constraints."""

from collections.abc import Mapping

from edgewatt.api.template import Constraints, Requirement, Term, Toleration
from edgewatt.core.assessed import Bar
from edgewatt.core.observed import Node, Taint
from edgewatt.core.terms import Why

_UNSCHEDULABLE = "node.kubernetes.io/unschedulable"
# These only repeat that a Node is cordoned or not Ready, and follow that after a moment.
_ECHOES = {_UNSCHEDULABLE, "node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable"}
_PRESSURES = {f"node.kubernetes.io/{kind}-pressure" for kind in ("disk", "memory", "pid")}
# A Node carries these while it is down or starting.
_STARTUP_PREFIXES = (
    "node.kubernetes.io/network-unavailable",
    "node.cloudprovider.kubernetes.io/",
    "startup-taint.cluster-autoscaler.kubernetes.io/",
    "ignore-taint.cluster-autoscaler.kubernetes.io/",
    "karpenter.sh/unregistered",
)


def is_settling(node: Node) -> bool:
    """Whether it still has the taint of a cordon or an outage, which would refuse a new pod."""
    return any(taint.key in _ECHOES for taint in node.taints)


def is_starting(node: Node) -> bool:
    return any(map(_is_of_startup, node.taints))


def bar_of(node: Node, constraints: Constraints, asleep: bool) -> Bar | None:
    """What keeps such a pod off the Node. One that is `asleep` is judged as it will be, awake."""
    bars = [
        _taint_bar(node, taint)
        for taint in node.taints
        if taint.effect != "PreferNoSchedule" and taint.key not in _ECHOES
        if not (asleep and (_is_of_startup(taint) or taint.key in _PRESSURES))
        if not any(_tolerates(each, taint) for each in constraints.tolerations)
    ]
    if bars:
        return max(bars, key=lambda bar: bar.evicts)
    if not constraints.node_selector.items() <= node.labels.items():
        return Bar(Why("NotSelected", f"Node {node.name} is not in the template's nodeSelector"))
    if constraints.terms is not None and not any(_matches(t, node) for t in constraints.terms):
        return Bar(Why("NotSelected", f"Node {node.name} is not in the template's nodeAffinity"))
    return None


def _is_of_startup(taint: Taint) -> bool:
    return taint.key.startswith(_STARTUP_PREFIXES) or taint.key.endswith("/agent-not-ready")


def _taint_bar(node: Node, taint: Taint) -> Bar:
    """A kubelet under pressure evicts pods, although its taint only stops new ones."""
    text = f"{taint.key}{'=' * bool(taint.value)}{taint.value}:{taint.effect}"
    why = Why("Tainted", f"Node {node.name} has the taint {text}, which is not tolerated")
    return Bar(why, evicts=taint.effect == "NoExecute" or taint.key in _PRESSURES)


def _tolerates(toleration: Toleration, taint: Taint) -> bool:
    """For good: a pod that tolerates a taint only for a time would be evicted again and again."""
    if taint.effect == "NoExecute" and toleration.toleration_seconds is not None:
        return False
    if toleration.effect not in (None, "", taint.effect):
        return False
    if toleration.key not in (None, "", taint.key):
        return False
    wanted = toleration.value or ""
    if toleration.operator in ("Gt", "Lt"):
        return _compares(taint.value, toleration.operator, wanted)
    return toleration.operator == "Exists" or wanted == taint.value


def _matches(term: Term, node: Node) -> bool:
    fields = {"metadata.name": node.name}
    met = [_meets(each, node.labels) for each in term.match_expressions]
    met += [_meets(each, fields) for each in term.match_fields]
    return bool(met) and all(met)


def _meets(requirement: Requirement, labels: Mapping[str, str]) -> bool:
    value, operator = labels.get(requirement.key), requirement.operator
    if operator in ("In", "NotIn"):
        return (value in requirement.values) == (operator == "In")
    if operator in ("Exists", "DoesNotExist"):
        return (value is not None) == (operator == "Exists")
    return _compares(value or "", operator, "".join(requirement.values[:1]))


def _compares(value: str, operator: str, bound: str) -> bool:
    try:
        return int(value) > int(bound) if operator == "Gt" else int(value) < int(bound)
    except ValueError:
        return False
