"""A kind cluster: real kubelets on the workers, and kwok for the Nodes that tests add.

This back end has never been run: the project's build machines have no container engine.
"""

import hashlib
import shutil

from edgewatt.api.base import EDGE_NODE_LABEL
from tests.cluster.base import GPU, HERE, Cluster
from tests.cluster.processes import run


def kind_is_usable():
    return bool(shutil.which("kind")) and any(
        shutil.which(engine) and run(engine, "info", check=False).returncode == 0
        for engine in ("docker", "podman")
    )


class KindCluster(Cluster):
    def add_workers(self):
        api = self.api()
        for node in api.list("nodes", EDGE_NODE_LABEL):
            status = {"capacity": {GPU: "4"}, "allocatable": {GPU: "4"}}
            api.patch("nodes", f"{node['metadata']['name']}/status", {"status": status})

    def stop(self):
        super().stop()
        self._kind("delete")

    def _start_control_plane(self):
        self._kind("create", "--config", HERE / "kind.yaml", "--wait", "5m")

    def _kind(self, verb, *flags):
        name = f"edgewatt-{hashlib.sha256(bytes(self.folder)).hexdigest()[:8]}"
        run("kind", verb, "cluster", "--name", name, "--kubeconfig", self.kubeconfig, *flags)
