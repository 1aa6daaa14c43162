"""Weights as Kubernetes objects: the routing ConfigMap, and Gateway API HTTPRoutes."""

import base64
import gzip
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

from edgewatt.api.base import GROUP
from edgewatt.api.spec import BaseStation, GatewayRef, Model, Spec
from edgewatt.cluster.client import CONFIG_MAPS, HTTP_ROUTES, Object
from edgewatt.cluster.objects import annotations_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.core.terms import CLOUD, TOTAL_WEIGHT, Pair, Routing, Shares, Weights

DEFAULT_GATEWAY = "edgewatt"
_KEY = "routes.json"
_MAX_PLAIN_BYTES = 900_000  # a ConfigMap holds 1 MiB
_MAX_RULES = 16
_STATION = f"{GROUP}/base-station"
_MODELS = f"{GROUP}/models"

# From a model and a node, or CLOUD, to a Service's name and port.
BackEnds = Callable[[str, str], tuple[str, int]]


def config_map(owner: Owner, weights: Weights) -> Object:
    routes = [
        {
            "baseStation": station,
            "model": model,
            "nodes": {node: w / TOTAL_WEIGHT for node, w in split.items() if node != CLOUD},
            "cloud": split.get(CLOUD, 0) / TOTAL_WEIGHT,
        }
        for (station, model), split in weights.items()
    ]
    text = '{"version": 1, "routes": [\n' + ",\n".join(map(json.dumps, routes)) + "\n]}\n"
    body = owner.child(CONFIG_MAPS, owner.routing_config_map)
    if len(text) <= _MAX_PLAIN_BYTES:
        return body | {"data": {_KEY: text}}
    packed = base64.b64encode(gzip.compress(text.encode(), mtime=0)).decode()
    return body | {"binaryData": {f"{_KEY}.gz": packed}}


def published_shares(live: Object | None) -> Shares:
    """What the ConfigMap says; nothing, if it is gone or someone has spoilt it."""
    if live is None:
        return {}
    try:
        text = live.get("data", {}).get(_KEY)
        text = text or gzip.decompress(base64.b64decode(live["binaryData"][f"{_KEY}.gz"]))
        return {
            (route["baseStation"], route["model"]): {
                name: float(share)
                for name, share in (route["nodes"] | {CLOUD: route["cloud"]}).items()
                if 0 < share <= 1
            }
            for route in json.loads(text)["routes"]
        }
    except (ValueError, KeyError, TypeError, OSError, EOFError):
        return {}


def weighted_services(routes: Sequence[Object]) -> dict[str, set[str]]:
    """By path prefix, with no slash at its end."""
    found: dict[str, set[str]] = defaultdict(set)
    for rule in (rule for route in routes for rule in route["spec"].get("rules", [])):
        refs = rule.get("backendRefs", [])
        found[_path_of(rule)] |= {ref["name"] for ref in refs if ref.get("weight", 1) > 0}
    return dict(found)


def http_routes(
    owner: Owner, spec: Spec, routing: Routing, back_ends: BackEnds, live: Sequence[Object]
) -> Iterator[Object]:
    """Each station's routes, with every default filled in so that they compare equal once stored.

    A path has no rule until something can serve it, so a new plan takes no traffic that it cannot
    answer. A rule never moves to another HTTPRoute, since two writes are not atomic.
    """
    models = {model.name: model for model in spec.models}
    by_path = {model.path.rstrip("/"): model.name for model in spec.models}
    before: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for route in sorted(live, key=name_of):
        groups = before[annotations_of(route).get(_STATION, "")]
        names = (by_path.get(_path_of(rule)) for rule in route["spec"].get("rules", []))
        placed = {name for group in groups.values() for name in group}
        groups[name_of(route)] = [n for n in dict.fromkeys(names) if n and n not in placed]
    for station in spec.base_stations:
        splits = {name: routing.by_path((station.name, name)) for name in models}
        served = [name for name, split in splits.items() if split]
        for name, group in _grouped(owner, station.name, before[station.name], served).items():
            body = owner.child(HTTP_ROUTES, name)
            body["metadata"]["annotations"] = {_STATION: station.name, _MODELS: ",".join(group)}
            rules = [_rule(spec, station, models[each], splits[each], back_ends) for each in group]
            parent = _parent(station.gateway or spec.routing.gateway)
            hostnames = spec.routing.hostnames or []
            yield body | {"spec": {"parentRefs": [parent], "hostnames": hostnames, "rules": rules}}


def _path_of(rule: Object) -> str:
    match: Object = next(iter(rule.get("matches") or []), {})
    return str(match.get("path", {}).get("value", "/")).rstrip("/")


def _grouped(
    owner: Owner, station: str, groups: dict[str, list[str]], served: list[str]
) -> dict[str, list[str]]:
    placed = {model for group in groups.values() for model in group}
    new = [model for model in served if model not in placed]
    number = 0
    while new:
        group = groups.setdefault(owner.child_name(station, str(number)), [])
        room = _MAX_RULES - len(group)
        group += new[:room]
        new, number = new[room:], number + 1
    return {name: group for name, group in groups.items() if group}


def _parent(gateway: GatewayRef | None) -> Object:
    named = gateway.model_dump(by_alias=True, exclude_none=True) if gateway else {}
    return {
        "group": "gateway.networking.k8s.io",
        "kind": "Gateway",
        "name": DEFAULT_GATEWAY,
    } | named


def _rule(
    spec: Spec, station: BaseStation, model: Model, split: Mapping[Pair, int], back_ends: BackEnds
) -> Object:
    match: Object = {"path": {"type": "PathPrefix", "value": model.path}}
    if station.gateway is None:
        value = station.header_value or station.name
        match["headers"] = [{"type": "Exact", "name": spec.routing.station_header, "value": value}]
    rule: Object = {"matches": [match]}
    if model.strip_path_prefix:
        path = {"type": "ReplacePrefixMatch", "replacePrefixMatch": "/"}
        rule["filters"] = [{"type": "URLRewrite", "urlRewrite": {"path": path}}]
    for pair, weight in split.items():
        name, port = back_ends(*pair)
        ref = {"group": "", "kind": "Service", "name": name, "port": port, "weight": weight}
        rule.setdefault("backendRefs", []).append(ref)
    return rule
