"""What a pod, or a model's pod template, says: its port, its requests, and where it may run.

A template may be malformed. The API server judges that, so here such a part counts as absent.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import ConfigDict, Field, ValidationError

from edgewatt.api.base import Schema
from edgewatt.api.gpu import model_shares
from edgewatt.api.spec import Model

DEFAULT_PORT = 8000

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)([numkMGTPE]|[KMGTPE]i)?")
_FACTORS: dict[str | None, float] = {None: 1, "n": 1e-9, "u": 1e-6, "m": 1e-3}
_FACTORS |= {unit: 1000.0**power for power, unit in enumerate("kMGTPE", start=1)}
_FACTORS |= {f"{unit}i": 1024.0**power for power, unit in enumerate("KMGTPE", start=1)}


def port_of(template: dict[str, Any]) -> int:
    ports = serving_container(template["spec"]).get("ports")
    return int(ports[0]["containerPort"]) if ports else DEFAULT_PORT


def serving_container(pod_spec: dict[str, Any]) -> dict[str, Any]:
    containers: list[dict[str, Any]] = pod_spec["containers"]
    return next((each for each in containers if each.get("ports")), containers[0])


def lacks_probe(template: dict[str, Any]) -> bool:
    try:
        return not serving_container(template["spec"]).get("readinessProbe")
    except (AttributeError, LookupError, TypeError):
        return False


def amounts(quantities: Any) -> dict[str, float]:
    """Kubernetes quantities, such as 500m and 16Gi, as numbers."""
    matches = {kind: _QUANTITY.fullmatch(str(text)) for kind, text in _mapping(quantities).items()}
    return {kind: float(m[1]) * _FACTORS[m[2]] for kind, m in matches.items() if m}


def pod_requests(pod_spec: Any) -> dict[str, float]:
    """What the scheduler sets aside for a pod: the most that it needs at any time of its life."""
    pod = _mapping(pod_spec)
    sidecars: Counter[str] = Counter()
    most: Counter[str] = Counter()
    for container in _list(pod.get("initContainers")):
        during = sidecars + _requests(container)
        most |= during
        if _mapping(container).get("restartPolicy") == "Always":
            sidecars = during
    most |= sum(map(_requests, _list(pod.get("containers"))), sidecars)
    whole = _mapping(pod.get("resources"))
    total = Counter(amounts(whole.get("limits")) | dict(most) | amounts(whole.get("requests")))
    return {**(total + Counter(amounts(pod.get("overhead")))), "pods": 1}


def model_requests(model: Model, resource: str) -> dict[str, float]:
    """What one replica asks for on a node whose GPU shares are counted in `resource`."""
    return pod_requests(model.template.get("spec")) | model_shares(model, resource)


def gpu_tolerations(model: Model, resource: str) -> list[dict[str, str]]:
    """Those that a replica gets beside its template's own."""
    shares = model_shares(model, resource)
    taints = {*shares, *(f"{name.split('/')[0]}/gpu" for name in shares)}
    own = _list(_mapping(model.template.get("spec")).get("tolerations"))
    return [
        {"key": key, "operator": "Exists", "effect": "NoSchedule"}
        for key in sorted(taints - {str(_mapping(each).get("key")) for each in own})
    ]


class _Part(Schema):
    model_config = ConfigDict(extra="ignore", strict=False)


class Toleration(_Part):
    key: str | None = None
    operator: str | None = None
    value: str | None = None
    effect: str | None = None
    toleration_seconds: int | None = None


class Requirement(_Part):
    key: str
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt"]
    values: list[str] = Field(default_factory=list)


class Term(_Part):
    match_expressions: list[Requirement] = Field(default_factory=list)
    match_fields: list[Requirement] = Field(default_factory=list)


class Constraints(_Part):
    """Which Nodes a pod accepts."""

    tolerations: list[Toleration] = Field(default_factory=list)
    node_selector: Mapping[str, str] = Field(default_factory=dict)
    terms: list[Term] | None = None  # of its required node affinity; one must match


def model_constraints(model: Model, resource: str) -> Constraints:
    pod = _mapping(model.template.get("spec"))
    affinity = _mapping(_mapping(pod.get("affinity")).get("nodeAffinity"))
    required = _mapping(affinity.get("requiredDuringSchedulingIgnoredDuringExecution"))
    fields = {
        "tolerations": _list(pod.get("tolerations")) + gpu_tolerations(model, resource),
        "nodeSelector": _mapping(pod.get("nodeSelector")),
        "terms": required.get("nodeSelectorTerms"),
    }
    try:
        return Constraints.model_validate(fields)
    except ValidationError:
        return Constraints.model_validate({"tolerations": [{"operator": "Exists"}]})


def _requests(container: Any) -> Counter[str]:
    """A limit with no request is also the request."""
    resources = _mapping(_mapping(container).get("resources"))
    return Counter(amounts(resources.get("limits")) | amounts(resources.get("requests")))


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
