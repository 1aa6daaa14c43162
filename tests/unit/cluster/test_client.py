"""Retries and fencing, against a loopback server that answers as it is told."""

import asyncio
import gc
import json
import ssl
import subprocess
import sys

import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestServer
from kubernetes.aio import client

from edgewatt.cluster.client import NODES, ApiError, Kube, connect

NODE = {"metadata": {"name": "harbor"}}


def exchange(statuses, call):
    """The call's result or error, and how many requests the server saw."""
    seen = []

    async def answer(request):
        seen.append(request.method)
        status = statuses[min(len(seen), len(statuses)) - 1]
        return web.json_response({"message": f"said {status}"}, status=status)

    async def main():
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", answer)
        async with TestServer(app, host="127.0.0.1") as server:
            configuration = client.Configuration(host=f"http://127.0.0.1:{server.port}")
            async with client.ApiClient(configuration) as api:
                try:
                    return await call(Kube(api, "default", attempts=3))
                except ApiError as error:
                    return error

    return asyncio.run(main()), len(seen)


def patch(kube):
    return kube.patch(NODES, NODE, {})


@pytest.fixture(autouse=True)
def retries_are_counted_and_not_timed(monkeypatch):
    monkeypatch.setattr("edgewatt.cluster.client._WRITE_RETRY_SECONDS", 3600)


def test_a_write_is_retried_through_429_and_5xx():
    assert exchange([429, 503, 200], patch) == ({"message": "said 200"}, 3)


def test_retries_end():
    error, requests = exchange([500], patch)
    assert (error.status, str(error), requests) == (500, "said 500", 3)


@pytest.mark.parametrize("status", [403, 409, 422])
def test_a_refusal_is_not_retried(status):
    error, requests = exchange([status], patch)
    assert (error.status, requests) == (status, 1)


def test_a_replica_that_loses_the_lease_between_attempts_writes_no_more():
    leading = iter([True, False])
    error, requests = exchange([503, 200], lambda kube: patch(kube.fenced(lambda: next(leading))))
    assert "no longer holds the Lease" in str(error)
    assert requests == 1


def test_requests_leave_nothing_for_the_garbage_collector():
    async def garbage(kube):
        await patch(kube)
        gc.collect()
        gc.disable()
        try:
            for _ in range(200):
                await patch(kube)
            return gc.collect()
        finally:
            gc.enable()

    assert exchange([200], garbage)[0] < 200


def test_a_plugins_next_certificate_is_used_once_the_last_is_refused(tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.configure_trust(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca")
    tls.verify_mode = ssl.CERT_REQUIRED
    version, valid = {"apiVersion": "client.authentication.k8s.io/v1"}, []

    def issue(name):
        issued, valid[:] = authority.issue_cert(name), [("DNS", name)]
        status = {
            "clientCertificateData": issued.cert_chain_pems[0].bytes().decode(),
            "clientKeyData": issued.private_key_pem.bytes().decode(),
        }
        credential = version | {"kind": "ExecCredential", "status": status}
        (tmp_path / "credential").write_text(json.dumps(credential))

    async def answer(request):
        names = request.get_extra_info("peercert")["subjectAltName"]
        return web.json_response({}, status=200 if list(names) == valid else 401)

    def write_kubeconfig(port):
        plugin = ["-c", f"print(open({str(tmp_path / 'credential')!r}).read())"]
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": "ca"}
        user = {"exec": version | {"command": sys.executable, "args": plugin}}
        config = {
            "clusters": [{"name": "a", "cluster": cluster}],
            "users": [{"name": "a", "user": user}],
            "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
            "current-context": "a",
        }
        (tmp_path / "config").write_text(json.dumps(config))
        default = "kubernetes.aio.config.kube_config.KUBE_CONFIG_DEFAULT_LOCATION"
        monkeypatch.setattr(default, str(tmp_path / "config"))
        monkeypatch.setenv("KUBECONFIG", str(tmp_path / "config"))

    async def main():
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", answer)
        server = TestServer(app, host="127.0.0.1")
        await server.start_server(ssl=tls)
        write_kubeconfig(server.port)
        issue("first.test")
        async with server, connect(attempts=1) as kube:
            assert await patch(kube) == {}
            issue("second.test")
            assert await patch(kube) == {}

    asyncio.run(main())


@pytest.mark.parametrize("text", ["hello", "[1]", "contexts: 3\ncurrent-context: a", "{", ""])
def test_a_bad_kubeconfig_is_a_message_and_not_a_traceback(text, tmp_path):
    (tmp_path / "config").write_text(text)
    command = [sys.executable, "-m", "edgewatt", "status"]
    environment = {"KUBECONFIG": str(tmp_path / "config")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert "kubeconfig" in done.stderr.lower()
