"""Machines behind the simulated Nodes: a kubelet runs only while its machine has power."""

import os
import secrets
import signal
import uuid
from abc import abstractmethod
from pathlib import Path

import bcrypt
import requests
import yaml

from tests.cluster.api import is_ready
from tests.cluster.bmc import Bmc
from tests.cluster.processes import LOOPBACK, Process, free_port, loopback_certificate
from tests.cluster.programs import python_program
from tests.cluster.site import SITE_LABEL, taint
from tests.integration.support.background import Background
from tests.integration.support.views import SIGNS_OF_SLEEP, keys_of
from tests.plans import NODES


class Machines(Background):
    """Fails the test if one loses power before it was closed, marked and emptied."""

    def __init__(self, site):
        self.site = site
        self.powered = {}
        self.switched = []  # (edge node, on), in order
        self.cannot_boot = set()  # these take power, but their kubelets do not start
        self.by_annotations = False  # as releases before 0.2.0 were told of them
        self.ignored = set()  # the pods that may lose their machine
        self._booted = set()

    def add(self, *edge_nodes, spec=None, **options):
        """`spec` is more for each EdgeNode."""
        for edge_node in edge_nodes:
            power = self._wire(edge_node)
            self.site.add_nodes(edge_node, **options)
            if self.by_annotations:
                self.site.patch_node(edge_node, metadata={"annotations": as_annotations(power)})
            else:
                self.site.set_power(edge_node, power, **spec or {})
            self._booted.add(edge_node)
            self.powered[edge_node] = True

    def off(self):
        return {edge_node for edge_node, on in self.powered.items() if not on}

    def tick(self):
        for edge_node in list(self.powered):
            on = self.has_power(edge_node)
            if not on and edge_node in self._booted:
                self.site.set_kubelet(edge_node, running=False)
                self._booted.remove(edge_node)
                self._check_was_prepared(edge_node)
            if on and edge_node not in self._booted | self.cannot_boot:
                self._boot(edge_node)
            if on != self.powered[edge_node]:
                self.switched.append((edge_node, on))
                self.powered[edge_node] = on

    @abstractmethod
    def _wire(self, edge_node):
        """Make the machine, and return its EdgeNode's `spec.power`."""

    @abstractmethod
    def has_power(self, edge_node):
        """Whether the machine is on."""

    def _boot(self, edge_node):
        if self.site.node(edge_node) is None:
            # A kubelet registers its Node again, but without the labels that others gave it.
            self.site.cluster.add_node(
                self.site.node_name(edge_node), {SITE_LABEL: self.site.name}, wait=False
            )
        # A kubelet that starts says NotReady first, even if nobody had noticed that it was gone.
        if is_ready(self.site.node(edge_node)):
            starting = {"type": "Ready", "status": "False", "reason": "KubeletNotReady"}
            status = {"status": {"conditions": [starting]}}
            self.site.api.patch("nodes", f"{self.site.node_name(edge_node)}/status", status)
        self.site.set_kubelet(edge_node, running=True)
        self._booted.add(edge_node)

    def _check_was_prepared(self, edge_node):
        node = self.site.node(edge_node)
        if not self.by_annotations:
            assert taint(node) == "asleep", f"{edge_node} lost power with no taint"
            assert keys_of(node) >= SIGNS_OF_SLEEP, f"{edge_node} does not say that it sleeps"
            assert "sleep" in self.site.edge_nodes()[edge_node]["status"], (
                f"{edge_node} has no mark"
            )
        pods = [
            pod["metadata"]["name"]
            for pod in self.site.api.list("pods")
            if pod["spec"].get("nodeName") == node["metadata"]["name"]
            if "DaemonSet" not in str(pod["metadata"].get("ownerReferences"))
            if pod["metadata"]["name"] not in self.ignored
        ]
        assert not pods, f"{edge_node} lost power under {pods}"


def as_annotations(power):
    ((kind, spec),) = power.items()
    if kind == "redfish":
        notes = {"redfish-url": spec["url"], "redfish-secret": spec["secretName"]}
    else:
        notes = {"bare-metal-host": f"{spec['namespace']}/{spec['name']}"}
    return {f"edgewatt.dev/{key}": text for key, text in (notes | {"power-driver": kind}).items()}


class _BehindBmc(Machines):
    secret: dict  # what its Secret should hold

    def __enter__(self):
        self.write_secret()
        self.site.install(grants={"powerOff": ["*"]}, rbac={"secretReads": True})
        return super().__enter__()

    def write_secret(self, **changes):
        """The right credentials, but for `changes`."""
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "bmc"}}
        secret["stringData"] = self.secret | changes
        self.site.cluster.apply(secret, namespace=self.site.operator_namespace)


class MockedMachines(_BehindBmc):
    def __init__(self, site):
        super().__init__(site)
        self._power = dict.fromkeys(NODES, True)
        self.mock = Bmc(site.folder, self._power)
        self.secret = self.mock.secret

    def __exit__(self, *error):
        self.mock.__exit__()
        super().__exit__(*error)

    def _wire(self, edge_node):
        return self.mock.driver(edge_node)

    def has_power(self, edge_node):
        return self._power[edge_node]


class RedfishMachines(_BehindBmc):
    """`sushy-emulator`, with TLS and a password. A machine takes 1 to 11 seconds to switch."""

    def __init__(self, site):
        super().__init__(site)
        self.tls = loopback_certificate(site.folder, "bmc")
        self._password, port = secrets.token_hex(8), free_port()
        self.secret = {"username": "admin", "password": self._password}
        self.secret["ca.crt"] = self.tls.authority.read_text()
        self._urls = {
            name: f"https://{LOOPBACK}:{port}/redfish/v1/Systems/{uuid.uuid4()}" for name in NODES
        }
        users, config = site.folder / "htpasswd", site.folder / "sushy.conf"
        users.write_bytes(b"admin:" + bcrypt.hashpw(self._password.encode(), bcrypt.gensalt(4)))
        settings = {
            "AUTH_FILE": str(users),
            "STATE_DIR": str(site.folder / "sushy"),
            "SSL_CERT": str(self.tls.certificate),
            "SSL_KEY": str(self.tls.key),
            "FAKE_SYSTEMS": [
                {"uuid": url.rpartition("/")[2], "name": name, "power_state": "On", "nics": []}
                for name, url in self._urls.items()
            ],
        }
        config.write_text("".join(f"SUSHY_EMULATOR_{k} = {v!r}\n" for k, v in settings.items()))
        flags = ("--fake", "-i", LOOPBACK, "-p", port, "--config", config)
        self._emulator = Process(site.folder / "bmc.log", python_program("sushy-emulator"), *flags)

    def __enter__(self):
        self._emulator.until(lambda: self.has_power(NODES[0]))
        return super().__enter__()

    def __exit__(self, *error):
        """The emulator goes last, or a reading that is under way would be cut short."""
        self.hang(False)
        try:
            super().__exit__(*error)
        finally:
            self._emulator.kill()

    def hang(self, hanging):
        """While it hangs, the BMC takes connections and never answers."""
        os.kill(self._emulator.pid, signal.SIGSTOP if hanging else signal.SIGCONT)

    def _wire(self, edge_node):
        return {"redfish": {"url": self._urls[edge_node], "secretName": "bmc"}}

    def has_power(self, edge_node):
        login, authority = ("admin", self._password), str(self.tls.authority)
        reply = requests.get(self._urls[edge_node], auth=login, verify=authority, timeout=60)
        reply.raise_for_status()
        return reply.json()["PowerState"] == "On"


class Metal3Hosts(Machines):
    """BareMetalHosts on the real API server, and a stand-in for the controller that obeys them."""

    def __init__(self, site):
        super().__init__(site)
        self.stuck = set()  # these ignore every request
        self.unmanaged = set()  # these run, whatever their hosts say
        site.cluster.install_crds(Path(__file__).with_name("bare-metal-host.yaml"))
        self.install()

    def install(self, **values):
        rbac = {"bareMetalHostNamespaces": [self.site.name]}
        self.site.install(grants={"powerOff": ["*"]}, rbac=rbac, **values)

    def host(self, edge_node):
        return self.site.api.get("baremetalhosts", edge_node)

    def _wire(self, edge_node):
        host = {"apiVersion": "metal3.io/v1alpha1", "kind": "BareMetalHost"}
        host |= {"metadata": {"name": edge_node}, "spec": {"online": True}}
        self.site.api.create("baremetalhosts", host)
        status = {"provisioning": {"state": "provisioned"}}
        self.site.api.patch("baremetalhosts", f"{edge_node}/status", {"status": status})
        self.has_power(edge_node)
        return {"metal3": {"namespace": self.site.name, "name": edge_node}}

    def has_power(self, edge_node):
        host = self.host(edge_node)
        if edge_node in self.unmanaged:
            return True
        notes, was = host["metadata"].get("annotations", {}), host.get("status", {})
        on = host["spec"]["online"] and not any(
            key.startswith("reboot.metal3.io/") for key in notes
        )
        if edge_node in self.stuck:
            return was["poweredOn"]
        if was.get("poweredOn") != on:
            status = {"status": {"poweredOn": on}}
            self.site.api.patch("baremetalhosts", f"{edge_node}/status", status)
        return on


class JobMachines(Machines):
    """The Jobs of an example, on the real Job controller. Their pods' ends are played here."""

    def __init__(self, site, example):
        super().__init__(site)
        self.failing = False  # Each Job then fails, and does nothing.
        self.pods = []  # of those that have ended
        self._power, self._api = {}, site.cluster.api(site.operator_namespace)
        _, *cron_jobs, edge_node = yaml.safe_load_all(example.read_text())
        self._job = edge_node["spec"]["power"]["job"] | {"namespace": site.operator_namespace}
        for each in cron_jobs:
            each["metadata"]["namespace"] = site.operator_namespace
            pod = each["spec"]["jobTemplate"]["spec"]["template"]["spec"]
            pod["nodeSelector"] = {site.node_label: NODES[0]}
            self._api.create("cronjobs", each)
        site.install(grants={"powerOff": ["*"]}, rbac={"powerJobNamespaces": [self._api.namespace]})

    def _wire(self, edge_node):
        self._power[edge_node] = True
        return {"job": self._job}

    def has_power(self, edge_node):
        for pod in self._api.list(
            "pods", f"edgewatt.dev/switches={self.site.node_name(edge_node)}"
        ):
            if is_ready(pod) and pod["status"]["phase"] == "Running":
                name, phase = pod["metadata"]["name"], "Failed" if self.failing else "Succeeded"
                self._api.patch("pods", f"{name}/status", {"status": {"phase": phase}})
                self._power[edge_node] = self.failing or name.startswith("start-")
                self.pods.append(pod)
        return self._power[edge_node]
