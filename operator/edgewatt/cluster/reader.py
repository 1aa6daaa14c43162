"""One reading of everything that a plan's reconcile depends on.

What the plan writes is read from the API server each time, so no step is ever taken on a cache that
has yet to see the step before it, or while the server is away. Others' pods and DaemonSets come
from watches.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from edgewatt.api.base import EDGE_NODE_LABEL, Object
from edgewatt.api.spec import CloudBackend, Spec
from edgewatt.cluster.client import (
    CONFIG_MAPS,
    DEPLOYMENTS,
    ENDPOINT_SLICES,
    GATEWAYS,
    HTTP_ROUTES,
    NODES,
    POD_DISRUPTION_BUDGETS,
    PODS,
    RESOURCE_QUOTAS,
    SERVICES,
    ApiError,
    Kube,
    Resource,
    together,
)
from edgewatt.cluster.manifests import Manifests
from edgewatt.cluster.neighbours import Neighbours
from edgewatt.cluster.node_watches import NodeWatches
from edgewatt.cluster.objects import finished, labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.priorities import Priorities
from edgewatt.cluster.route_status import gateway_of
from edgewatt.cluster.volumes import Volumes
from edgewatt.cluster.workloads import LiveWorkload, group_workloads
from edgewatt.core.observed import OtherPod, Volume
from edgewatt.core.terms import Pair

SERVICE_NAME = "kubernetes.io/service-name"


@dataclass(frozen=True)
class LiveObjects:
    manifests: Manifests  # of the generation that they were read for
    nodes: dict[str, Object]  # the plan's labelled Nodes, and any other that runs its pods
    other_pods: dict[str, list[OtherPod] | None]  # by Node; None if we may not look
    workloads: dict[Pair, LiveWorkload]
    services: dict[str, Object]
    endpoints: dict[str, set[str]]  # by Service: the uids of the pods that a gateway can find
    config_map: Object | None
    http_routes: list[Object] | None  # None without the Gateway API
    gateways: dict[str, set[str] | None]  # in the routes' parents' namespaces; None if unknown
    budgets: list[Object] | None  # the namespace's; None if we may not look
    quotas: list[Object]  # the namespace's
    cloud_ports: dict[str, int]  # by model, for the cloud back ends that are ready
    volumes: dict[str, Volume] = field(default_factory=dict)  # by claim
    priorities: dict[str, float] = field(default_factory=dict)  # by PriorityClass


@dataclass(frozen=True)
class Surroundings:
    """What is read once for all plans."""

    watches: NodeWatches
    neighbours: Neighbours
    volumes: Volumes
    priorities: Priorities


class Reader:
    def __init__(self, kube: Kube, owner: Owner, node_label: str, around: Surroundings) -> None:
        self._kube, self._owner, self._node_label, self._around = kube, owner, node_label, around
        around.neighbours.introduce(owner)

    def close(self) -> None:
        self._around.watches.follow(str(self._owner), ())

    async def read(self, manifests: Manifests, claims: Collection[str]) -> LiveObjects:
        kube, owner, spec = self._kube, self._owner, manifests.spec
        names = ",".join(node.name for node in spec.edge_nodes)
        labelled, deployments, pods, services, slices = await together(
            [kube.find(NODES, labels=f"{self._node_label} in ({names})")]
            + [
                kube.find(resource, owner.namespace, owner.selector)
                for resource in (DEPLOYMENTS, PODS, SERVICES, ENDPOINT_SLICES)
            ]
        )
        pods = [pod for pod in pods if EDGE_NODE_LABEL in labels_of(pod)]
        nodes = {name_of(node): node for node in labelled}
        strays = {pod["spec"].get("nodeName") for pod in pods if not finished(pod)}
        strays -= {*nodes, None}
        found = await together(kube.get(NODES, None, name) for name in strays)
        routes, budgets, quotas = await together(
            [
                self._find_if_allowed(HTTP_ROUTES, owner.selector, statuses={404}),
                self._find_if_allowed(POD_DISRUPTION_BUDGETS, "", statuses={403}),
                self._find_if_allowed(RESOURCE_QUOTAS, "", statuses={403}),
            ]
        )
        volumes = self._around.volumes
        by_name = {name_of(service): service for service in services}
        return LiveObjects(
            manifests=manifests,
            nodes=nodes | {name_of(node): node for node in found if node},
            other_pods=await self._read_other_pods(labelled),
            workloads=group_workloads(manifests, deployments, pods, by_name),
            services=by_name,
            endpoints=_pods_by_service(slices),
            config_map=await kube.get(CONFIG_MAPS, owner.namespace, owner.routing_config_map),
            http_routes=routes,
            gateways=await self._read_gateways(routes or []),
            budgets=budgets,
            quotas=quotas or [],
            cloud_ports=await self._read_cloud_ports(spec),
            volumes={c: each for c in claims if (each := await volumes.of(owner.namespace, c))},
            priorities=await self._around.priorities.by_class(),
        )

    async def _find_if_allowed(
        self, resource: Resource, labels: str, statuses: Collection[int]
    ) -> list[Object] | None:
        try:
            return await self._kube.find(resource, self._owner.namespace, labels)
        except ApiError as error:
            if error.status in statuses:
                return None
            raise

    async def _read_gateways(self, routes: list[Object]) -> dict[str, set[str] | None]:
        async def names_in(namespace: str) -> set[str] | None:
            try:
                return set(map(name_of, await self._kube.find(GATEWAYS, namespace)))
            except ApiError:
                return None

        namespaces = list({gateway_of(route)[0] for route in routes})
        return dict(zip(namespaces, await together(map(names_in, namespaces)), strict=True))

    async def _read_other_pods(self, nodes: list[Object]) -> dict[str, list[OtherPod] | None]:
        """A replica of its own is among them, if its Node has been given another name since."""
        watches, found = self._around.watches, {}
        watches.follow(str(self._owner), list(map(name_of, nodes)))
        for node in nodes:
            here = labels_of(node)[self._node_label]
            pods = await watches.pods_on(name_of(node))
            others = pods and [
                pod
                for pod in pods
                if not (self._owner.runs(pod) and labels_of(pod).get(EDGE_NODE_LABEL) == here)
            ]
            found[name_of(node)] = await self._around.neighbours.read(others)
        return found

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
        port = back_end.port or next((n for n in ports if n != back_end.grpc_port), None)
        if service["spec"].get("type") == "ExternalName":
            return port
        slices = await self._kube.find(
            ENDPOINT_SLICES, namespace, f"{SERVICE_NAME}={back_end.name}"
        )
        return port if port in ports and _ready_endpoints(slices) else None


def _pods_by_service(slices: list[Object]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = defaultdict(set)
    for each in slices:
        uids = (endpoint.get("targetRef", {}).get("uid") for endpoint in _ready_endpoints([each]))
        found[labels_of(each).get(SERVICE_NAME, "")].update(uids)
    return dict(found)


def _ready_endpoints(slices: list[Object]) -> list[Object]:
    endpoints = (endpoint for each in slices for endpoint in each.get("endpoints") or [])
    return [each for each in endpoints if each.get("conditions", {}).get("ready") is not False]
