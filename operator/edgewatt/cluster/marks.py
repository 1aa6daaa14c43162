"""Our marks on a Node: one annotation that says what we did to it, and for which plan."""

from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel, ValidationError

from edgewatt.api.base import GROUP, Object
from edgewatt.cluster.client import FIELD_MANAGER, NODES, Kube
from edgewatt.cluster.objects import annotations_of, labels_of
from edgewatt.core.terms import UNMARKED, Marks

MARKS = f"{GROUP}/marks"
MARKED = f"{GROUP}/marked"  # a label, so that marked Nodes can be listed
# Too many NotReady Nodes make Kubernetes stop evicting for real failures; this exempts sleepers.
_EXCLUDE_DISRUPTION = "node.kubernetes.io/exclude-disruption"


class _Stored(BaseModel):
    version: Literal[1]
    plan: str
    cordoned: bool = False
    power: Literal["Off", "Waking"] | None = None
    since: float = 0
    attempts: int = 0
    heartbeat: str | None = None
    timeout: float = 0
    excluded: bool = False  # it was we who added _EXCLUDE_DISRUPTION


@dataclass(frozen=True)
class NodeMarks:
    plan: str | None = None  # namespace/name
    marks: Marks = UNMARKED
    power_timeout: float = 0
    foreign_cordon: bool = False


def read_marks(node: Object) -> NodeMarks:
    """The marks that still hold: a cordon that someone has lifted, or set again, is not ours."""
    unschedulable = bool(node["spec"].get("unschedulable"))
    stored = _stored(node)
    if stored is None:
        return NodeMarks(foreign_cordon=unschedulable)
    ours = stored.cordoned and unschedulable and not _cordoned_by_another(node)
    marks = Marks(ours, stored.power, stored.since, stored.attempts, stored.heartbeat)
    return NodeMarks(stored.plan, marks, stored.timeout, unschedulable and not ours)


async def write_marks(
    kube: Kube,
    node: Object,
    plan: str,
    marks: Marks,
    power_timeout: float,
    leave_cordon: bool = False,
) -> Object:
    """Fails with a conflict if the Node changed since it was read, as by someone's cordon."""
    before, stored = read_marks(node), _stored(node)
    if before.foreign_cordon:
        marks = replace(marks, cordoned=False)
    ours = stored.excluded if stored else False
    exclude = marks.power is not None and (ours or _EXCLUDE_DISRUPTION not in labels_of(node))

    text = None
    if marks != UNMARKED:
        record = _Stored(
            version=1, plan=plan, timeout=power_timeout, excluded=exclude, **vars(marks)
        )
        text = record.model_dump_json(exclude_defaults=True)
    labels: dict[str, str | None] = {MARKED: "true" if text else None}
    if exclude != ours:
        labels[_EXCLUDE_DISRUPTION] = "true" if exclude else None
    patch: Object = {
        "metadata": {
            "resourceVersion": node["metadata"]["resourceVersion"],
            "annotations": {MARKS: text},
            "labels": labels,
        }
    }
    if marks.cordoned != before.marks.cordoned and not leave_cordon:
        patch["spec"] = {"unschedulable": marks.cordoned or None}
    return await kube.patch(NODES, node, patch)


def _stored(node: Object) -> _Stored | None:
    try:
        return _Stored.model_validate_json(annotations_of(node).get(MARKS, ""))
    except ValidationError:
        return None


def _cordoned_by_another(node: Object) -> bool:
    managers = {
        entry["manager"]
        for entry in node["metadata"].get("managedFields", [])
        if "f:unschedulable" in entry.get("fieldsV1", {}).get("f:spec", {})
    }
    return bool(managers) and FIELD_MANAGER not in managers
