"""What a gateway has written in an HTTPRoute's status, as the core's facts."""

from collections.abc import Collection, Mapping

from edgewatt.api.base import Object
from edgewatt.api.spec import Spec
from edgewatt.cluster.http_routes import DEFAULT_GATEWAY
from edgewatt.core.observed import RouteState

_NEEDED = ("Accepted", "ResolvedRefs")


def gateway_of(route: Object) -> tuple[str, str]:
    """By namespace and name."""
    return _named(_parent(route), route)[:2]


def read_route(
    route: Object, gateways: Mapping[str, Collection[str] | None], spec: Spec
) -> RouteState:
    namespace, name = gateway_of(route)
    gateway, there = f"{namespace}/{name}", gateways.get(namespace)
    conditions = [
        condition
        for entry in route.get("status", {}).get("parents") or []
        if _named(entry["parentRef"], route) == _named(_parent(route), route)
        for condition in entry.get("conditions") or []
        if condition["type"] in _NEEDED
    ]
    if not (conditions if there is None else name in there):
        named = spec.routing.gateway or any(station.gateway for station in spec.base_stations)
        return RouteState(gateway, "NoGateway", named=bool(named) or name != DEFAULT_GATEWAY)
    generation = route["metadata"]["generation"]
    current = [each for each in conditions if each.get("observedGeneration") == generation]
    # A refusal stands until the gateway takes it back, so that status does not flap.
    if refusal := next((c for c in current or conditions if c["status"] == "False"), None):
        return RouteState(gateway, "Rejected", f"{refusal['reason']}: {refusal['message']}")
    if {each["type"] for each in current if each["status"] == "True"} == {*_NEEDED}:
        return RouteState(gateway, "Accepted")
    return RouteState(gateway, "Behind" if conditions else "Pending")


def _parent(route: Object) -> Object:
    return next(iter(route["spec"].get("parentRefs") or []), {})


def _named(parent: Object, route: Object) -> tuple[str, str, str]:
    namespace = parent.get("namespace") or route["metadata"]["namespace"]
    return namespace, parent.get("name", ""), parent.get("sectionName", "")
