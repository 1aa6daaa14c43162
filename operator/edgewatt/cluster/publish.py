"""The writes that publish a plan's weights: its HTTPRoutes, and its routing ConfigMap."""

from collections.abc import Iterator
from functools import cache, partial

from edgewatt.api.base import PLAN_LABEL, Object
from edgewatt.api.template import grpc_port_of, port_of
from edgewatt.cluster.client import CONFIG_MAPS, HTTP_ROUTES, ApiError, Kube
from edgewatt.cluster.http_routes import BackEnd, http_routes
from edgewatt.cluster.in_flight import Publishing
from edgewatt.cluster.objects import labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.reader import LiveObjects
from edgewatt.cluster.routing_config_map import config_map
from edgewatt.cluster.writes import Target, Write
from edgewatt.core.terms import CLOUD, Pair, Routing


def publish(kube: Kube, live: LiveObjects, routing: Routing) -> Iterator[Write]:
    manifests, effect = live.manifests, Publishing(routing.back_ends)
    owner = manifests.owner

    @cache
    def back_end(pair: Pair) -> BackEnd:
        if pair.node == CLOUD and (cloud := manifests.models[pair.model].cloud_backend):
            return BackEnd(cloud.name, live.cloud_ports[pair.model], cloud.grpc_port)
        workload = live.workloads[pair]
        template = workload.template or workload.pods[0]
        return BackEnd(workload.name, port_of(template), grpc_port_of(template))

    if live.http_routes is not None:
        found = {name_of(route): route for route in live.http_routes}
        for route in http_routes(owner, manifests.spec, routing, back_end, live.http_routes):
            if not owner.has(found.pop(name_of(route), None), route):
                apply = partial(kube.apply, HTTP_ROUTES, route)
                yield Write(Target(HTTP_ROUTES, name_of(route)), apply, effect)
        for name, route in found.items():
            if owner.owns(route):
                yield Write(Target(HTTP_ROUTES, name), partial(kube.delete, HTTP_ROUTES, route))
    shares = config_map(owner, routing.weights)
    if not owner.has(live.config_map, shares):
        apply_shares = partial(_apply_shares, kube, owner, shares, live.config_map)
        yield Write(Target(CONFIG_MAPS, name_of(shares)), apply_shares, effect)


async def _apply_shares(kube: Kube, owner: Owner, wanted: Object, found: Object | None) -> None:
    """The name has no hash, so it may be someone else's; and ours is deleted with the plan."""
    if found and not owner.owns(found) and PLAN_LABEL not in labels_of(found):
        raise ApiError(403, f"ConfigMap {name_of(found)} exists, and is not this plan's")
    await kube.apply(CONFIG_MAPS, wanted)
