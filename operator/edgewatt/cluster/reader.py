"""One reading of everything that a plan's reconcile depends on.

Watches only say when to look. The objects are read from the API server each time, so no step is
ever taken on a cache that has yet to see the step before it, or while the server is away.
"""

import time
from dataclasses import dataclass

from edgewatt.api.base import EDGE_NODE_LABEL
from edgewatt.api.spec import CloudBackend, Spec
from edgewatt.cluster.client import (
    CONFIG_MAPS,
    DEPLOYMENTS,
    ENDPOINT_SLICES,
    HTTP_ROUTES,
    NODES,
    PODS,
    SERVICES,
    ApiError,
    Kube,
    Object,
    together,
)
from edgewatt.cluster.manifests import Manifests
from edgewatt.cluster.marks import read_marks
from edgewatt.cluster.objects import finished, labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.workloads import LiveWorkload, group_workloads
from edgewatt.core.terms import Pair

SERVICE_NAME = "kubernetes.io/service-name"
_OTHER_PODS_SECONDS = 30


@dataclass(frozen=True)
class LiveObjects:
    manifests: Manifests  # of the generation that they were read for
    nodes: dict[str, Object]  # the plan's labelled Nodes, and any other that runs its pods
    other_pods: dict[str, list[Object] | None]  # by Node; None if we may not look
    workloads: dict[Pair, LiveWorkload]
    services: dict[str, Object]
    endpoint_slices: list[Object]
    config_map: Object | None
    http_routes: list[Object] | None  # None without the Gateway API
    cloud_ports: dict[str, int]  # by model, for the cloud back ends that are ready


class Reader:
    def __init__(self, kube: Kube, owner: Owner, node_label: str) -> None:
        self._kube, self._owner, self._node_label = kube, owner, node_label
        self._other_pods: dict[str, tuple[float, list[Object] | None]] = {}

    async def read(self, manifests: Manifests) -> LiveObjects:
        kube, owner, spec = self._kube, self._owner, manifests.spec
        names = ",".join(node.name for node in spec.edge_nodes)
        labelled, deployments, pods, services, slices = await together(
            [kube.find(NODES, labels=f"{self._node_label} in ({names})")]
            + [
                kube.find(resource, owner.namespace, owner.selector)
                for resource in (DEPLOYMENTS, PODS, SERVICES, ENDPOINT_SLICES)
            ]
        )
        pods = [pod for pod in pods if EDGE_NODE_LABEL in labels_of(pod) and not finished(pod)]
        nodes = {name_of(node): node for node in labelled}
        strays = {pod["spec"].get("nodeName") for pod in pods} - nodes.keys() - {None}
        found = await together(kube.get(NODES, None, name) for name in strays)
        by_name = {name_of(service): service for service in services}
        return LiveObjects(
            manifests=manifests,
            nodes=nodes | {name_of(node): node for node in found if node},
            other_pods=await self._read_other_pods(labelled, spec),
            workloads=group_workloads(manifests, deployments, pods, by_name),
            services=by_name,
            endpoint_slices=slices,
            config_map=await kube.get(CONFIG_MAPS, owner.namespace, owner.routing_config_map),
            http_routes=await self._read_routes(),
            cloud_ports=await self._read_cloud_ports(spec),
        )

    async def _read_routes(self) -> list[Object] | None:
        try:
            return await self._kube.find(HTTP_ROUTES, self._owner.namespace, self._owner.selector)
        except ApiError as error:
            if error.status == 404:
                return None
            raise

    async def _read_other_pods(
        self, nodes: list[Object], spec: Spec
    ) -> dict[str, list[Object] | None]:
        """A list for each Node is expensive, so it is kept a while; never to decide a power-off."""
        now, keep = time.monotonic(), min(_OTHER_PODS_SECONDS, spec.slot_seconds / 2)

        async def read(node: Object) -> tuple[float, list[Object] | None]:
            kept = self._other_pods.get(name_of(node))
            decisive = spec.idle_nodes == "PowerOff" and read_marks(node).marks.cordoned
            if kept and now < kept[0] + keep and not decisive:
                return kept
            try:
                pods = await self._kube.find(PODS, fields=f"spec.nodeName={name_of(node)}")
            except ApiError as error:
                if error.status == 403:
                    return now, None
                raise
            return now, [pod for pod in pods if not finished(pod) and not self._owner.runs(pod)]

        lists = await together(map(read, nodes))
        self._other_pods = dict(zip(map(name_of, nodes), lists, strict=True))
        return {name: pods for name, (_, pods) in self._other_pods.items()}

    async def _read_cloud_ports(self, spec: Spec) -> dict[str, int]:
        back_ends = list({model.cloud_backend for model in spec.models if model.cloud_backend})
        ports = dict(zip(back_ends, await together(map(self._ready_port, back_ends)), strict=True))
        return {
            model.name: port
            for model in spec.models
            if model.cloud_backend and (port := ports[model.cloud_backend])
        }

    async def _ready_port(self, back_end: CloudBackend) -> int | None:
        namespace = self._owner.namespace
        service = await self._kube.get(SERVICES, namespace, back_end.name)
        if service is None:
            return None
        ports: list[int] = [port["port"] for port in service["spec"].get("ports", [])]
        port = back_end.port or next(iter(ports), None)
        if service["spec"].get("type") == "ExternalName":
            return port
        slices = await self._kube.find(
            ENDPOINT_SLICES, namespace, f"{SERVICE_NAME}={back_end.name}"
        )
        return port if port in ports and ready_endpoints(slices) else None


def ready_endpoints(slices: list[Object]) -> list[Object]:
    endpoints = (endpoint for each in slices for endpoint in each.get("endpoints") or [])
    return [each for each in endpoints if each.get("conditions", {}).get("ready") is not False]
