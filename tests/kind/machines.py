"""Redfish power that stops and starts each worker's container."""

import threading

from tests.cluster.bmc import Bmc
from tests.cluster.processes import run
from tests.kind.cluster import BRIDGE


class Machines(Bmc):
    def __init__(self, cluster, namespace):
        """`namespace` is the operator's."""
        self._cluster = cluster
        self.power = dict.fromkeys(cluster.workers, True)
        self.under_pods = []  # the machines that were shut down under one of the plan's
        super().__init__(cluster.folder, self.power, self._begin, address=BRIDGE)
        secret = {"metadata": {"name": "bmc"}, "stringData": self.secret}
        cluster.api(namespace).create("secrets", secret)
        for name, node in cluster.workers.items():
            notes = {f"edgewatt.dev/{key}": text for key, text in self.annotations(name).items()}
            cluster.api().patch("nodes", node, {"metadata": {"annotations": notes}})

    def on(self):
        return {name for name, on in self.power.items() if on}

    def cut(self, name):
        run("podman", "kill", self._cluster.workers[name])
        self.power[name] = False

    def _begin(self, name, on):
        threading.Thread(target=self.boot if on else self._shut_down, args=[name]).start()

    def boot(self, name):
        self.power[name] = True
        run("podman", "start", self._cluster.workers[name])
        self._cluster.route_to(self._cluster.workers[name])

    def _shut_down(self, name):
        node = self._cluster.workers[name]
        pods = self._cluster.api().list("pods", "edgewatt.dev/plan")
        if any(pod["spec"].get("nodeName") == node for pod in pods):
            self.under_pods.append(name)
        run("podman", "stop", "--time=5", node)
        self.power[name] = False
