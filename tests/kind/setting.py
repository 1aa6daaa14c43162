"""The cluster, with the gateway, Prometheus and the BMC beside it, and the images loaded."""

import os
from contextlib import contextmanager

from tests.cluster.processes import free_port, run
from tests.cluster.prometheus import PrometheusServer
from tests.integration.support.gateways import start_traefik
from tests.kind import images
from tests.kind.cluster import BRIDGE, CONTROL_PLANE, KindCluster
from tests.kind.installed import ACCESS_LOG, NAMESPACE, SYSTEM, Installed
from tests.kind.machines import Machines
from tests.plans import NODES


@contextmanager
def set_up(folder):
    node_image = images.node_image(os.environ["KIND_BASE_IMAGE"])
    server, operator = images.server_image(), images.operator_image()
    servers = [server, f"{server}-next", "localhost/model-server:tutorial"]
    run("podman", "tag", *servers)
    with KindCluster(folder, node_image, NODES) as cluster:
        cluster.load([operator], [CONTROL_PLANE])
        cluster.load(servers, cluster.workers.values())
        for name in (NAMESPACE, SYSTEM):
            cluster.api().create("namespaces", {"metadata": {"name": name}})
        metrics = f"127.0.0.1:{free_port()}"
        flags = (
            f"--entryPoints.metrics.address={metrics}",
            "--metrics.prometheus.entryPoint=metrics",
            "--accessLog.format=json",
            f"--accessLog.filePath={folder / ACCESS_LOG}",
        )
        with (
            start_traefik(cluster, NAMESPACE, folder, *flags) as gateway,
            PrometheusServer(folder, targets=[metrics], address=BRIDGE) as prometheus,
            Machines(cluster, SYSTEM) as machines,
        ):
            yield Installed(cluster, machines, gateway.port, prometheus.url, operator, servers)
