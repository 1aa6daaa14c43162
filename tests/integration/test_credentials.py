"""Credentials that expire are renewed, and liveness fails while they are refused."""

import json
import sys
import time

import pytest
import yaml

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import set_load, settles
from tests.plans import NODES


class Login:
    """A kubeconfig whose token comes from a file, and a proxy that takes only the latest token."""

    def __init__(self, site, proxy, plugin):
        self._site, self._plugin, self._proxy = site, plugin, proxy
        self._file = site.folder / "credential"
        site.install()
        self.kubeconfig = site.installation.kubeconfig("login", proxy.address)
        config = yaml.safe_load(self.kubeconfig.read_text())
        program = ["-c", f"print(open({str(self._file)!r}).read())"]
        run = {"apiVersion": "client.authentication.k8s.io/v1", "command": sys.executable}
        user = {"exec": run | {"args": program}} if plugin else {"tokenFile": str(self._file)}
        config["users"][0]["user"] = user
        self.kubeconfig.write_text(yaml.safe_dump(config))

    def issue(self, **status):
        token = self._site.cluster.api(self._site.operator_namespace).token("edgewatt")
        head = {"apiVersion": "client.authentication.k8s.io/v1", "kind": "ExecCredential"}
        draft = self._file.with_suffix(".new")
        credential = json.dumps(head | {"status": {"token": token, **status}})
        draft.write_text(credential if self._plugin else token)
        draft.replace(self._file)
        return token

    def rotate(self):
        token = self.issue()
        self._proxy.refuse = lambda call: None if call.token == token else 401
        self._proxy.end_watches()
        return token

    def start_operator(self):
        return self._site.start_operator(env={"KUBECONFIG": str(self.kubeconfig)})


@pytest.mark.parametrize("plugin", [True, False])
def test_a_refused_token_is_replaced_for_requests_and_for_watches(site, proxy, plugin):
    site.add_nodes(*NODES)
    login = Login(site, proxy, plugin)
    login.rotate()
    operator = login.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor")

    token = login.rotate()

    def watched():
        calls = [call for call in proxy.calls if call.token == token]
        return {c.path.rpartition("/")[2] for c in calls if "resourceVersion" in c.query}

    eventually(lambda: {"placementplans", "nodes", "deployments"} <= watched())
    set_load(site, 1.5)
    settles(site, "harbor", "market")
    assert operator.get("/healthz").ok


def test_a_token_is_replaced_when_it_expires_though_none_is_refused(site, proxy):
    login = Login(site, proxy, plugin=True)
    first = login.issue(expirationTimestamp=plans.stamp(time.time() + 10))
    login.start_operator()
    eventually(lambda: any(call.token == first for call in proxy.calls))
    second = login.issue()
    eventually(lambda: any(call.token == second for call in proxy.calls))


def test_liveness_fails_for_as_long_as_no_token_is_taken(site, proxy):
    login = Login(site, proxy, plugin=True)
    login.rotate()
    operator = login.start_operator()
    eventually(lambda: operator.scrape().value("leader") == 1)
    proxy.refuse = lambda call: 401
    proxy.end_watches()
    eventually(lambda: "authentication keeps failing" in operator.get("/healthz").text, every=1)
    assert operator.get("/healthz").status_code == 500
    login.rotate()
    eventually(lambda: operator.get("/healthz").ok and operator.scrape().value("leader") == 1)
