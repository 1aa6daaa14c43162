"""The operator as the chart runs it, but as a process on this machine.

The chart is rendered by helm. Its ServiceAccount and roles are applied, and `edgewatt run` gets
its Deployment's arguments and that account's token. So a missing RBAC rule, or a flag that only
the chart knows, fails a test.
"""

import json
import sys
from pathlib import Path

import requests
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.cluster.api import write_kubeconfig
from tests.cluster.base import ROOT
from tests.cluster.processes import LOOPBACK, Process, free_port

CHART = ROOT / "charts/edgewatt"
_ACCOUNT_KINDS = {"ServiceAccount", "Role", "RoleBinding", "ClusterRole", "ClusterRoleBinding"}
_ACCOUNT_KINDS |= {"ValidatingAdmissionPolicy", "ValidatingAdmissionPolicyBinding"}


def render_chart(cluster, namespace, values):
    """The objects of a release, but for the CRD."""
    release = ("edgewatt", CHART, "--namespace", namespace, "--set", "crd.install=false")
    text = cluster.helm("template", *release, "-f", "-", input=json.dumps(values)).stdout
    return [item for item in yaml.load_all(text, yaml.CSafeLoader) if item]


class Installation:
    """One release of the chart in an existing namespace. Logs go to `folder`."""

    def __init__(self, cluster, namespace, folder, values=None):
        self.namespace, self.operators = namespace, []
        self._api, self._folder = cluster.api(namespace), Path(folder)
        objects = render_chart(cluster, namespace, values or {})
        self._cluster = cluster
        self._account = [item for item in objects if item["kind"] in _ACCOUNT_KINDS]
        self.grant()
        deployment = next(item for item in objects if item["kind"] == "Deployment")
        pod = deployment["spec"]["template"]["spec"]
        self._arguments = pod["containers"][0]["args"]
        self.token = self._api.token(pod["serviceAccountName"])

    def kubeconfig(self, name, server=None):
        """A file with the account's token."""
        file, authority = self._folder / f"{name}.kubeconfig", Path(self._api.authority)
        return write_kubeconfig(file, server or self._api.server, self.token, authority)

    def start(self, *flags, env=None, server=None, command=None, **options):
        """Start one replica. `server` is the address of a proxy for the API server."""
        name = f"operator-{len(self.operators)}"
        kubeconfig = self.kubeconfig(name, server)
        own = {"KUBECONFIG": str(kubeconfig), "POD_NAME": name, "POD_NAMESPACE": self.namespace}
        own["TMPDIR"] = str(self._folder)  # One that is killed cannot remove its temporary files.
        operator = Operator(
            self._folder / f"{name}.log",
            *(command or (sys.executable, "-m", "edgewatt")),
            *(word for word in self._arguments if not word.startswith("--metrics-address")),
            *flags,
            env=own | (env or {}),
            **options,
        )
        self.operators.append(operator)
        return operator

    def grant(self):
        """Apply the account and its roles, as an install or an upgrade does."""
        self._cluster.apply(*self._account)

    def revoke(self, resource, *verbs):
        """Take rights out of the account's roles, to leave it those of an older release."""
        for role in (item for item in self._account if "rules" in item):
            for rule in role["rules"]:
                if resource in rule["resources"]:
                    rule["verbs"] = [verb for verb in rule["verbs"] if verb not in verbs]
            role["rules"] = [rule for rule in role["rules"] if rule["verbs"]]
        self.grant()

    def stop(self):
        for operator in self.operators:
            operator.kill()


class Operator(Process):
    def __init__(self, log, *command, **options):
        self.address = f"{LOOPBACK}:{free_port()}"
        super().__init__(log, *command, f"--metrics-address={self.address}", **options)

    def get(self, path):
        return requests.get(f"http://{self.address}{path}", timeout=30)

    def wait_ready(self):
        self.until(lambda: self.get("/readyz").ok)
        return self

    def scrape(self):
        return Metrics(self.get("/metrics").text)


class Metrics:
    """One scrape. Names are given without the `edgewatt_` prefix."""

    def __init__(self, text):
        self.text = text
        self.samples = [
            sample for family in text_string_to_metric_families(text) for sample in family.samples
        ]

    def select(self, name, **labels):
        return [
            sample
            for sample in self.samples
            if sample.name == f"edgewatt_{name}" and labels.items() <= sample.labels.items()
        ]

    def value(self, name, **labels):
        """The sum of the matching series, of which there must be one at least."""
        samples = self.select(name, **labels)
        assert samples, f"no series edgewatt_{name}{labels or ''}"
        return sum(sample.value for sample in samples)

    def by(self, label, name, **labels):
        return {sample.labels[label]: sample.value for sample in self.select(name, **labels)}
