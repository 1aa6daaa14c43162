"""An admission webhook that fails closed, and is down."""

import socket
from contextlib import contextmanager

import requests

from tests.cluster.processes import LOOPBACK, eventually

WEBHOOK = "policy.test.edgewatt.dev"


@contextmanager
def webhook_down(site, *resources, hangs=False):
    """For writes to these resources at the site: 500 at once, or after 10 s if it `hangs`."""
    rule = {"apiGroups": ["*"], "apiVersions": ["*"], "operations": ["CREATE", "UPDATE"]}
    with socket.socket() as port:
        port.bind((LOOPBACK, 0))
        webhook = {
            "name": WEBHOOK,
            "clientConfig": {"url": f"https://{LOOPBACK}:{port.getsockname()[1]}/"},
            "rules": [rule | {"resources": [*resources, "secrets"]}],
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": site.name}},
            "failurePolicy": "Fail",
            "timeoutSeconds": 10,
            "sideEffects": "None",
            "admissionReviewVersions": ["v1"],
        }
        body = {"metadata": {"name": site.name}, "webhooks": [webhook]}
        site.api.create("validatingwebhookconfigurations", body)
        try:
            eventually(lambda: _refuses_a_secret(site))
            if hangs:
                port.listen(1024)
            yield
        finally:
            site.api.delete("validatingwebhookconfigurations", site.name)


def _refuses_a_secret(site):
    try:
        site.api.create("secrets", {"metadata": {"generateName": "probe-"}})
    except requests.HTTPError as error:
        return WEBHOOK in str(error)
    return False
