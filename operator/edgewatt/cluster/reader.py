"""One reading of everything that a plan's reconcile depends on.

What the plan writes is read from the API server each time, so no step is ever taken on a cache that
has yet to see the step before it, or while the server is away. Others' pods and DaemonSets come
from watches.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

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
from edgewatt.cluster.daemon_sets import DaemonSets
from edgewatt.cluster.manifests import Manifests
from edgewatt.cluster.marks import read_marks
from edgewatt.cluster.node_watches import NodeWatches
from edgewatt.cluster.objects import finished, is_ready, labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.route_status import gateway_of
from edgewatt.cluster.workloads import LiveWorkload, group_workloads
from edgewatt.core.terms import Pair

SERVICE_NAME = "kubernetes.io/service-name"


@dataclass(frozen=True)
class LiveObjects:
    manifests: Manifests  # of the generation that they were read for
    nodes: dict[str, Object]  # the plan's labelled Nodes, and any other that runs its pods
    other_pods: dict[str, list[Object] | None]  # by Node; None if we may not look
    updating_daemon_sets: frozenset[tuple[str, str]]  # by namespace and name
    workloads: dict[Pair, LiveWorkload]
    services: dict[str, Object]
    endpoints: dict[str, set[str]]  # by Service: the uids of the pods that a gateway can find
    config_map: Object | None
    http_routes: list[Object] | None  # None without the Gateway API
    gateways: dict[str, set[str] | None]  # in the routes' parents' namespaces; None if unknown
    budgets: list[Object] | None  # the namespace's; None if we may not look
    quotas: list[Object]  # the namespace's
    cloud_ports: dict[str, int]  # by model, for the cloud back ends that are ready


class Reader:
    def __init__(
        self,
        kube: Kube,
        owner: Owner,
        node_label: str,
        watches: NodeWatches,
        daemon_sets: DaemonSets,
    ) -> None:
        self._kube, self._owner, self._node_label = kube, owner, node_label
        self._watches, self._daemon_sets = watches, daemon_sets

    def close(self) -> None:
        self._watches.follow(self._owner, ())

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
        by_name = {name_of(service): service for service in services}
        return LiveObjects(
            manifests=manifests,
            nodes=nodes | {name_of(node): node for node in found if node},
            other_pods=await self._read_other_pods(labelled, spec),
            updating_daemon_sets=await self._daemon_sets.updating(),
            workloads=group_workloads(manifests, deployments, pods, by_name),
            services=by_name,
            endpoints=_pods_by_service(slices),
            config_map=await kube.get(CONFIG_MAPS, owner.namespace, owner.routing_config_map),
            http_routes=routes,
            gateways=await self._read_gateways(routes or []),
            budgets=budgets,
            quotas=quotas or [],
            cloud_ports=await self._read_cloud_ports(spec),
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

    async def _read_other_pods(
        self, nodes: list[Object], spec: Spec
    ) -> dict[str, list[Object] | None]:
        names = [name_of(node) for node in nodes]
        self._watches.follow(self._owner, names)
        lists = await together(
            self._watches.pods_on(name_of(node), _may_lose_power(node, spec)) for node in nodes
        )
        return {
            name: pods and [pod for pod in pods if not self._owner.runs(pod)]
            for name, pods in zip(names, lists, strict=True)
        }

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


def _may_lose_power(node: Object, spec: Spec) -> bool:
    """Whether this reconcile could power the Node off, and so must not go by a watch."""
    marks = read_marks(node).marks
    if spec.idle_nodes != "PowerOff" or marks.power == "Waking":
        return False
    return is_ready(node) if marks.power == "Off" else marks.cordoned


def _pods_by_service(slices: list[Object]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = defaultdict(set)
    for each in slices:
        uids = (endpoint.get("targetRef", {}).get("uid") for endpoint in _ready_endpoints([each]))
        found[labels_of(each).get(SERVICE_NAME, "")].update(uids)
    return dict(found)


def _ready_endpoints(slices: list[Object]) -> list[Object]:
    endpoints = (endpoint for each in slices for endpoint in each.get("endpoints") or [])
    return [each for each in endpoints if each.get("conditions", {}).get("ready") is not False]
