"""Retries and fencing, against a loopback server that answers as it is told."""

import asyncio
import subprocess
import sys

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from kubernetes.aio import client

from edgewatt.cluster.client import NODES, ApiError, Kube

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


@pytest.mark.parametrize("text", ["hello", "[1]", "contexts: 3\ncurrent-context: a", "{", ""])
def test_a_bad_kubeconfig_is_a_message_and_not_a_traceback(text, tmp_path):
    (tmp_path / "config").write_text(text)
    command = [sys.executable, "-m", "edgewatt", "status"]
    environment = {"KUBECONFIG": str(tmp_path / "config")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert "kubeconfig" in done.stderr.lower()
