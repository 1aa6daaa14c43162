"""The field reference, written from the CRD's schema so that it says what the API server does."""

import json
from collections.abc import Iterator

from edgewatt.api.base import API_VERSION, KIND
from edgewatt.api.crd import Json, plan_schema

_INTRODUCTION = f"""\
# {KIND} reference

`apiVersion: {API_VERSION}`, `kind: {KIND}`, namespaced. `kubectl explain pplan.spec`
shows the same text, and [examples/](../examples) has whole plans. Symbols in brackets are the
paper's: see [the method](method.md).

The API server refuses a plan that breaks a limit on this page. Faults that span fields (an unknown
or duplicate name, series of unequal length, more replicas than nodes, a model that fits nowhere)
set the `Stalled` condition, and what runs stays as it is. `edgewatt validate` finds both kinds
with no cluster.

A duration is written in `h`, `m` and `s`, such as `90s` or `1h30m`. Apply a large plan with
`kubectl apply --server-side`: without it kubectl keeps a copy in an annotation, which is limited
to 256 KiB.
"""


def page() -> str:
    fields = plan_schema()["properties"]
    sections = (text for name in ("spec", "status") for text in _sections(name, fields[name]))
    return "\n".join([_INTRODUCTION, *sections])


def _sections(path: str, schema: Json) -> Iterator[str]:
    columns = ["Field", "Type", "Default", "Limits", "Meaning"]
    if path.startswith("status"):
        columns = ["Field", "Type", "Limits", "Meaning"]
    lines = [f"## `{path}`", "", _row(columns), _row(["---"] * len(columns))]
    children = {}
    for name, field in schema["properties"].items():
        cells = {
            "Field": f"`{name}`",
            "Type": _type(field),
            "Default": "required" if name in schema.get("required", []) else _default(field),
            "Limits": _limits(field),
            "Meaning": field["description"],
        }
        if "properties" in (child := field.get("items", field)):
            child_path = f"{path}.{name}{'[]' if 'items' in field else ''}"
            children[child_path] = child
            cells["Field"] = f"[`{name}`](#{''.join(filter(str.isalnum, child_path)).lower()})"
        lines.append(_row([cells[column] for column in columns]))
    if rules := schema.get("x-kubernetes-validations"):
        lines += ["", "The API server also checks:", "", *map(_rule, rules)]
    yield "\n".join(lines) + "\n"
    for child_path, child in children.items():
        yield from _sections(child_path, child)


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _rule(rule: Json) -> str:
    if "fieldPath" in rule:
        return f"- `{rule['fieldPath'].lstrip('.')}`: {rule['message']}"
    return f"- {rule['message']}"


def _type(field: Json) -> str:
    if "items" in field:
        return f"list of {_type(field['items'])}s"
    if "additionalProperties" in field:
        return f"map of {_type(field['additionalProperties'])}s"
    if "[hms]" in field.get("pattern", ""):
        return "duration"
    return "RFC 3339 time" if field.get("format") == "date-time" else str(field["type"])


def _default(field: Json) -> str:
    default = field.get("default", {})
    return "" if default == {} else f"`{json.dumps(default).strip(chr(34))}`"


def _limits(field: Json) -> str:
    limits = [f"`{value}`" for value in field.get("enum", [])]
    if "minimum" in field:
        limits.append(f"{'>' if field.get('exclusiveMinimum') else '≥'} {field['minimum']:g}")
    if "maximum" in field:
        limits.append(f"{'<' if field.get('exclusiveMaximum') else '≤'} {field['maximum']:g}")
    if field.get("minItems"):
        limits.append("not empty")
    for key, unit in ("maxItems", "items"), ("maxProperties", "keys"), ("maxLength", "characters"):
        if key in field and _type(field) != "duration":
            limits.append(f"≤ {field[key]} {unit}")
    return ", ".join(limits)
