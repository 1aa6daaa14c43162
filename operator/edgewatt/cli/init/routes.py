"""How requests reach a Deployment today: through which Service, and which HTTPRoute."""

from collections.abc import Iterator
from dataclasses import dataclass

from edgewatt.api.base import Object
from edgewatt.api.gpu import as_list, as_mapping
from edgewatt.api.manifest import metadata_of, object_name
from edgewatt.api.template import is_other_port, listed_ports


@dataclass(frozen=True)
class Reached:
    services: list[Object]
    port: int | None = None  # the pod's
    route: Object | None = None
    prefix: str | None = None
    stripped: bool = False
    timeout: str | None = None

    @property
    def hostnames(self) -> list[str]:
        return as_list(_spec(self.route or {}).get("hostnames"))

    @property
    def gateway(self) -> Object:
        parent = as_mapping(next(iter(as_list(_spec(self.route or {}).get("parentRefs"))), None))
        return {key: parent[key] for key in ("name", "namespace", "sectionName") if key in parent}


def reached(deployment: Object, services: list[Object], routes: list[Object]) -> Reached:
    template = deployment["spec"]["template"]
    labels = as_mapping(metadata_of(template).get("labels"))
    own = [
        service
        for service in _beside(deployment, services)
        if (selector := as_mapping(_spec(service).get("selector")))
        and all(labels.get(key) == value for key, value in selector.items())
    ]
    ports = {
        (object_name(service), str(port.get("port"))): port
        for service in own
        for port in map(as_mapping, as_list(_spec(service).get("ports")))
    }
    for route, rule, back_end in _back_ends(_beside(deployment, routes)):
        if port := ports.get((str(back_end.get("name")), str(back_end.get("port")))):
            path = as_mapping(
                as_mapping(next(iter(as_list(rule.get("matches"))), None)).get("path")
            )
            rewrites = [as_mapping(f).get("urlRewrite") for f in as_list(rule.get("filters"))]
            to = [as_mapping(as_mapping(r).get("path")).get("replacePrefixMatch") for r in rewrites]
            prefix = None if path.get("type") == "RegularExpression" else path.get("value", "/")
            timeout = as_mapping(rule.get("timeouts")).get("request")
            return Reached(own, _target(port, template), route, prefix, "/" in to, timeout)
    for port in ports.values():
        target = _target(port, template)
        if not is_other_port({"name": port.get("name"), "containerPort": target}):
            return Reached(own, target)
    return Reached(own)


def _back_ends(routes: list[Object]) -> Iterator[tuple[Object, Object, Object]]:
    for route in routes:
        for rule in map(as_mapping, as_list(_spec(route).get("rules"))):
            yield from ((route, rule, as_mapping(ref)) for ref in as_list(rule.get("backendRefs")))


def _target(port: Object, template: Object) -> int | None:
    if isinstance(target := port.get("targetPort", port.get("port")), int):
        return target
    listed = listed_ports(template)
    return next((each["containerPort"] for each in listed if each.get("name") == target), None)


def _beside(deployment: Object, others: list[Object]) -> list[Object]:
    """In its namespace. An unset one may turn out to be any."""
    own = metadata_of(deployment).get("namespace")
    return [each for each in others if not own or metadata_of(each).get("namespace") in (own, None)]


def _spec(item: Object) -> Object:
    return as_mapping(item.get("spec"))
