"""Weights as Gateway API HTTPRoutes, with every default filled in so that they compare equal.

A model has no rule until something can serve it, so a new plan takes no traffic that it cannot
answer. A rule never moves to another HTTPRoute, since two writes are not atomic.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgewatt.api.base import GROUP, Object, seconds
from edgewatt.api.spec import BaseStation, Model, Spec
from edgewatt.cluster.client import HTTP_ROUTES
from edgewatt.cluster.objects import annotations_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.core.terms import Pair, Routing

DEFAULT_GATEWAY = "edgewatt"
_MAX_RULES = 16
_STATION = f"{GROUP}/base-station"
_MODELS = f"{GROUP}/models"
_HOSTNAME = f"{GROUP}/hostname"  # on the route of one model's host name
# A GRPCRoute may not share a host name with an HTTPRoute, so calls are told by their content type.
_GRPC_TYPES = ("application/grpc", "application/grpc+proto")


class BackEnd(NamedTuple):
    service: str
    port: int
    grpc_port: int | None = None


def weighted_services(routes: Sequence[Object]) -> dict[str, set[str]]:
    """By address: a model's host name, or its path prefix with no slash at its end."""
    found: dict[str, set[str]] = defaultdict(set)
    for route in routes:
        for rule in route["spec"].get("rules", []):
            address = annotations_of(route).get(_HOSTNAME) or _path_of(rule)
            refs = rule.get("backendRefs", [])
            found[address] |= {ref["name"] for ref in refs if ref.get("weight", 1) > 0}
    return dict(found)


def http_routes(
    owner: Owner,
    spec: Spec,
    routing: Routing,
    back_end: Callable[[Pair], BackEnd],
    live: Sequence[Object],
) -> Iterator[Object]:
    before: dict[str, list[Object]] = defaultdict(list)
    for route in sorted(live, key=name_of):
        before[annotations_of(route).get(_STATION, "")].append(route)
    for station in spec.base_stations:
        routes = _StationRoutes(owner, spec, station, routing, back_end)
        yield from routes.by_path(before[station.name])
        yield from routes.by_hostname({name_of(route) for route in before[station.name]})


@dataclass(frozen=True)
class _StationRoutes:
    owner: Owner
    spec: Spec
    station: BaseStation
    routing: Routing
    back_end: Callable[[Pair], BackEnd]

    def by_path(self, live: Sequence[Object]) -> Iterator[Object]:
        for name, models in self._groups(live).items():
            rules = [self._path_rule(model) for model in models]
            names = ",".join(model.name for model in models)
            yield self._route(name, {_MODELS: names}, self.spec.routing.hostnames or [], rules)

    def by_hostname(self, live: set[str]) -> Iterator[Object]:
        for model in self.spec.models:
            if model.hostname is None:
                continue
            name = self.owner.child_name(self.station.name, "host", model.hostname)
            if name not in live and not self._weights(model):
                continue
            rules = [self._rule(model, [self._match("/")])]
            if model.grpc_port:
                matches = [self._match("/", {"content-type": kind}) for kind in _GRPC_TYPES]
                rules.append(self._rule(model, matches, grpc=True))
            notes = {_MODELS: model.name, _HOSTNAME: model.hostname}
            yield self._route(name, notes, [model.hostname], rules)

    def _groups(self, live: Sequence[Object]) -> dict[str, list[Model]]:
        """The models of each route: those that it has, and new ones where there is room."""
        unplaced = {model.addresses[0]: model for model in self.spec.models}
        groups: dict[str, list[Model]] = {}
        for route in (each for each in live if _HOSTNAME not in annotations_of(each)):
            paths = map(_path_of, route["spec"].get("rules", []))
            groups[name_of(route)] = [unplaced.pop(path) for path in paths if path in unplaced]
        new, number = [model for model in unplaced.values() if self._weights(model)], 0
        while new:
            group = groups.setdefault(self.owner.child_name(self.station.name, str(number)), [])
            room = _MAX_RULES - len(group)
            group += new[:room]
            new, number = new[room:], number + 1
        return {name: group for name, group in groups.items() if group}

    def _route(self, name: str, notes: Object, hostnames: list[str], rules: list[Object]) -> Object:
        body = self.owner.child(HTTP_ROUTES, name)
        body["metadata"]["annotations"] = {_STATION: self.station.name} | notes
        parent = {"group": "gateway.networking.k8s.io", "kind": "Gateway", "name": DEFAULT_GATEWAY}
        if gateway := self.station.gateway or self.spec.routing.gateway:
            parent |= gateway.model_dump(by_alias=True, exclude_none=True)
        return body | {"spec": {"parentRefs": [parent], "hostnames": hostnames, "rules": rules}}

    def _path_rule(self, model: Model) -> Object:
        rule = self._rule(model, [self._match(model.path)])
        if model.strip_path_prefix:
            path = {"type": "ReplacePrefixMatch", "replacePrefixMatch": "/"}
            rule["filters"] = [{"type": "URLRewrite", "urlRewrite": {"path": path}}]
        return rule

    def _rule(self, model: Model, matches: list[Object], grpc: bool = False) -> Object:
        rule: Object = {"matches": matches}
        if model.request_timeout is not None:
            rule["timeouts"] = {"request": _duration(seconds(model.request_timeout))}
        for back_end, weight in self._weights(model):
            if port := back_end.grpc_port if grpc else back_end.port:
                ref = {"group": "", "kind": "Service", "name": back_end.service, "port": port}
                rule.setdefault("backendRefs", []).append(ref | {"weight": weight})
        return rule

    def _match(self, path: str, headers: dict[str, str] | None = None) -> Object:
        """The default station matches no header, and so has what no other station's rule takes."""
        station, routing, wanted = self.station, self.spec.routing, dict(headers or {})
        if station.gateway is None and station.name != routing.default_station:
            wanted[routing.station_header] = station.header_value or station.name
        match: Object = {"path": {"type": "PathPrefix", "value": path}}
        exact = [{"type": "Exact", "name": name, "value": value} for name, value in wanted.items()]
        return match | {"headers": exact} if exact else match

    def _weights(self, model: Model) -> list[tuple[BackEnd, int]]:
        split = self.routing.by_path((self.station.name, model.name))
        return [(self.back_end(pair), weight) for pair, weight in split.items()]


def _path_of(rule: Object) -> str:
    match: Object = next(iter(rule.get("matches") or []), {})
    return str(match.get("path", {}).get("value", "/")).rstrip("/")


def _duration(length: float) -> str:
    """The Gateway API takes no fractions, and at most five digits for each unit."""
    left, parts = min(round(1000 * length), 99_999 * 3_600_000), []
    for unit, size in (("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)):
        count, left = divmod(left, size)
        parts += [f"{count}{unit}"] * bool(count)
    return "".join(parts) or "0s"
