"""Power that stops and starts each worker's container: by Redfish, and for one by Wake-on-LAN."""

import socket
import threading

import yaml

from edgewatt.api.base import API_VERSION
from tests.cluster.base import ROOT
from tests.cluster.bmc import Bmc
from tests.cluster.processes import run
from tests.kind.cluster import BRIDGE

WITHOUT_BMC, JOB_NAMESPACE = "stadium", "edgewatt-power"  # as in the example
_EXAMPLE = ROOT / "examples/power/wake-on-lan.yaml"
_BROADCAST = BRIDGE[:-1] + "255"
_MAGIC_PACKET = bytes.fromhex("ff" * 6 + "00005e005301" * 16)


class Machines(Bmc):
    def __init__(self, cluster):
        self._cluster = cluster
        self.power = dict.fromkeys(cluster.workers, True)
        self.under_pods = []  # the machines that were shut down under a replica or a batch pod
        self.woken_by_packet, self._is_over = 0, False
        super().__init__(cluster.folder, self.power, self._begin, address=BRIDGE)

    def __exit__(self, *error):
        self._is_over = True
        super().__exit__(*error)

    def create_edge_nodes(self, namespace, image):
        """`namespace` is the operator's. `image` has Python, and takes the example's place."""
        secret = {"metadata": {"name": "bmc"}, "stringData": self.secret}
        self._cluster.api(namespace).create("secrets", secret)
        for name in self._cluster.workers.keys() - {WITHOUT_BMC}:
            head = {"apiVersion": API_VERSION, "kind": "EdgeNode", "metadata": {"name": name}}
            self._cluster.apply(head | {"spec": {"power": self.driver(name)}})
        text = _EXAMPLE.read_text().replace("python:3.11-slim-bookworm", image)
        self._cluster.apply(*yaml.safe_load_all(text.replace("192.0.2.255", _BROADCAST)))
        threading.Thread(target=self._play_network_card, daemon=True).start()

    def on(self):
        return {name for name, on in self.power.items() if on}

    def cut(self, name):
        run("podman", "kill", self._cluster.workers[name])
        self.power[name] = False

    def boot(self, name):
        run("podman", "start", self._cluster.workers[name])
        self.power[name] = True
        self._cluster.route_to(self._cluster.workers[name])

    def _begin(self, name, on):
        self.power[name] |= on
        threading.Thread(target=self.boot if on else self._shut_down, args=[name]).start()

    def _shut_down(self, name):
        self._note_pods(name)
        run("podman", "stop", "--time=5", self._cluster.workers[name])
        self.power[name] = False

    def _note_pods(self, name):
        node = self._cluster.workers[name]
        pods = [p for p in self._cluster.api().list("pods") if p["spec"].get("nodeName") == node]
        running = (pod["metadata"] for pod in pods if pod["status"]["phase"] != "Succeeded")
        if any(pod["namespace"] not in ("kube-system", JOB_NAMESPACE) for pod in running):
            self.under_pods.append(name)

    def _play_network_card(self):
        """The machine shuts itself down, and hears only the packets that come after that."""
        wait = ("podman", "wait", self._cluster.workers[WITHOUT_BMC])
        while not (run(*wait, check=False).returncode or self._is_over):
            with socket.socket(type=socket.SOCK_DGRAM) as card:
                card.bind((_BROADCAST, 9))
                self._note_pods(WITHOUT_BMC)
                self.power[WITHOUT_BMC] = False
                while card.recv(1024) != _MAGIC_PACKET:
                    pass
                self.woken_by_packet += 1
                self.boot(WITHOUT_BMC)
