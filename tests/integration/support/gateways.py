"""Real gateways, each as the Gateway `edgewatt` of a namespace; and a stand-in for one's status."""

from collections.abc import Callable
from contextlib import contextmanager
from typing import NamedTuple

from tests.cluster.processes import LOOPBACK, Process, free_port
from tests.cluster.programs import traefik
from tests.integration.support.background import Background
from tests.plans import stamp


class Gateway(NamedTuple):
    port: int
    metrics: Callable[[], str]  # gives HOST:PORT/PATH, once it serves

    @property
    def url(self):
        return f"http://{LOOPBACK}:{self.port}"


def add_gateway(cluster, namespace, port=80, name="edgewatt"):
    listener = {"name": "web", "protocol": "HTTP", "port": port}
    spec = {"gatewayClassName": "edgewatt", "listeners": [listener]}
    cluster.api(namespace).create("gateways", _object("Gateway", name, spec))


def add_gateway_class(cluster, controller):
    spec = {"controllerName": controller}
    cluster.api().create("gatewayclasses", _object("GatewayClass", "edgewatt", spec))


@contextmanager
def start_traefik(cluster, namespace, folder, *flags):
    """It dials pods' addresses, so only in a network namespace of the test's own."""
    port, metrics = free_port(), f"{LOOPBACK}:{free_port()}"
    add_gateway_class(cluster, "traefik.io/gateway-controller")
    add_gateway(cluster, namespace, port)
    process = Process(
        folder / "traefik.log",
        traefik(),
        "--global.checkNewVersion=false",
        "--global.sendAnonymousUsage=false",
        f"--entryPoints.web.address={LOOPBACK}:{port}",
        "--providers.kubernetesGateway",
        f"--entryPoints.traefik.address={metrics}",
        "--metrics.prometheus.addRoutersLabels=true",
        "--metrics.prometheus.headerLabels.base_station=x-base-station",
        *flags,
        env={"KUBECONFIG": str(cluster.kubeconfig)},
    )
    try:
        yield Gateway(port, lambda: f"{metrics}/metrics")
    finally:
        process.kill()


class RouteAnswers(Background):
    """Writes in each route's status what a gateway's controller would, unless it is `stalled`."""

    def __init__(self, site, controller="example.com/gateway"):
        self.stalled = False
        self.refusal = None  # a condition's type, and its reason
        self.refuses = lambda route: True  # the routes that get that refusal
        self._controller = controller
        self._api = site.cluster.api(site.name)

    def tick(self):
        for route in () if self.stalled else self._api.list("httproutes"):
            kind, reason = self.refusal if self.refusal and self.refuses(route) else (None, None)
            conditions = [
                {
                    "type": each,
                    "status": str(each != kind),
                    "reason": reason if each == kind else each,
                    "message": "as the test says",
                    "observedGeneration": route["metadata"]["generation"],
                    "lastTransitionTime": stamp(0),
                }
                for each in ("Accepted", "ResolvedRefs")
            ]
            parent = {"parentRef": route["spec"]["parentRefs"][0], "conditions": conditions}
            status = {"parents": [parent | {"controllerName": self._controller}]}
            if route.get("status") != status:
                self._api.patch(
                    "httproutes", f"{route['metadata']['name']}/status", {"status": status}
                )


def _object(kind, name, spec):
    head = {"apiVersion": "gateway.networking.k8s.io/v1", "kind": kind}
    return head | {"metadata": {"name": name}, "spec": spec}
