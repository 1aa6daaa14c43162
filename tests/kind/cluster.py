"""A kind cluster: one control plane, and a worker with GPU shares for each edge node.

Requests go from the sandbox straight to pods, and no pod calls another. So in place of a network
plugin, kube-proxy and DNS there is a route to each Node's pods, and one rule for the API's Service.
"""

import json
from contextlib import AbstractContextManager

import yaml

from edgewatt.api.base import EDGE_NODE_LABEL
from tests.cluster.api import is_ready
from tests.cluster.base import GPU, Cluster
from tests.cluster.processes import eventually, run
from tests.cluster.programs import newest
from tests.kind import images, sandbox

CONTROL_PLANE = "kind-control-plane"
BRIDGE = "10.89.0.1"  # the sandbox, as the nodes see it
_API_SERVICE = "10.96.0.1"


class KindCluster(Cluster, AbstractContextManager):
    def __init__(self, folder, node_image, edge_nodes):
        super().__init__(folder)
        self._node_image = node_image
        self.workers = {
            name: f"kind-worker{number if number > 1 else ''}"
            for number, name in enumerate(edge_nodes, start=1)
        }

    @property
    def kubectl_program(self):
        """It may be only one minor version from its cluster."""
        return newest("kubectl")

    def __enter__(self):
        assert sandbox.is_inside(), "run this by `make test-kind`"
        self.stop()
        run("podman", "network", "create", f"--subnet={BRIDGE[:-1]}0/24", "kind")
        self._create()
        for node in self.api().list("nodes"):
            self._give_pod_network(node["metadata"]["name"])
            self.route_to(node["metadata"]["name"])
        self._offer_gpus()
        self.install_gateway_api()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        """Also the nodes of a run that was killed. The engine's store is the tests' own."""
        run("podman", "rm", "--all", "--force", "--time=0")
        # kind names each node's volume, so `rm --volumes` would leave it: 1.6 GB a node.
        run("podman", "volume", "rm", "--all", "--force")

    def on(self, node, *command, **options):
        return run("podman", "exec", "--interactive", node, *command, **options)

    def load(self, names, nodes):
        archive = self.folder / "image.tar"
        archive.unlink(missing_ok=True)
        run("podman", "save", "--multi-image-archive", "--output", archive, *names)
        run("kind", "load", "image-archive", archive, f"--nodes={','.join(nodes)}")

    def route_to(self, node):
        """A container that is started again may have a new address."""
        template = "--format={{.NetworkSettings.Networks.kind.IPAddress}}"
        address = run("podman", "inspect", template, node).stdout.strip()
        run("ip", "route", "replace", self._pod_range(node), "via", address)

    def _create(self):
        workers = [{"role": "worker", "labels": {EDGE_NODE_LABEL: name}} for name in self.workers]
        config = {
            "apiVersion": "kind.x-k8s.io/v1alpha4",
            "kind": "Cluster",
            "networking": {"disableDefaultCNI": True, "kubeProxyMode": "none"},
            "nodes": [{"role": "control-plane"}, *workers],
        }
        options = ("--image", self._node_image, "--kubeconfig", self.kubeconfig, "--config=-")
        run("kind", "create", "cluster", *options, input=yaml.safe_dump(config))
        self.kubectl("delete", "deployment/coredns", "--namespace=kube-system")

    def _pod_range(self, node):
        return eventually(lambda: self.api().get("nodes", node)["spec"].get("podCIDR"))

    def _give_pod_network(self, node):
        addresses = {"type": "host-local", "dataDir": "/run/pod-addresses"}
        addresses |= {"subnet": self._pod_range(node), "routes": [{"dst": "0.0.0.0/0"}]}
        network = {"cniVersion": "0.3.1", "name": "pods", "type": "ptp", "ipam": addresses}
        self.on(node, "tee", "/etc/cni/net.d/pods.conf", input=json.dumps(network))
        if node == CONTROL_PLANE:
            rule = ("-d", _API_SERVICE, "-p", "tcp", "-j", "REDIRECT", "--to-ports=6443")
            self.on(node, "iptables", "-t", "nat", "-A", "PREROUTING", *rule)

    def _offer_gpus(self):
        image, folder = images.device_plugin_image(), "/var/lib/kubelet/device-plugins"
        self.load([image], self.workers.values())
        plugin = {"name": "plugin", "image": image, "args": [GPU]}
        plugin["volumeMounts"] = [{"name": "sockets", "mountPath": folder}]
        pod = {
            "containers": [plugin],
            "volumes": [{"name": "sockets", "hostPath": {"path": folder}}],
        }
        labels = {"app": "device-plugin"}
        template = {"metadata": {"labels": labels}, "spec": pod}
        spec = {"selector": {"matchLabels": labels}, "template": template}
        head = {"apiVersion": "apps/v1", "kind": "DaemonSet", "metadata": {"name": "device-plugin"}}
        self.apply(head | {"spec": spec}, namespace="kube-system")

        def offered():
            for node in (self.api().get("nodes", name) for name in self.workers.values()):
                assert is_ready(node)
                assert int(node["status"]["allocatable"][GPU])

        eventually(offered, every=1)
