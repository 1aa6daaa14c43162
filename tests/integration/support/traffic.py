"""Real requests through a real gateway to back ends that live and die with their pods.

All of it needs the network namespace of tests/cluster/isolation.py.
"""

import asyncio
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import aiohttp
from aiohttp import web

from tests.cluster.isolation import is_isolated
from tests.cluster.processes import LOOPBACK, eventually
from tests.cluster.site import pair

# A pod template's annotations for `back_ends`: Ready once it listens, and ending as a real one.
SERVED = {"held": "true", "honour-pre-stop": "true"}
_SERVICE_SECONDS = 0.05
_MOST_UNDER_WAY = 40


@dataclass(frozen=True)
class Answer:
    sent_at: float
    station: str
    model: str
    edge_node: str | None = None
    image: str | None = None
    failure: str | None = None


@contextmanager
def back_ends(site, listen=None):
    """While the block lasts, `listen` on each pod's address for just as long as the pod exists."""
    assert is_isolated()
    listen = listen or (lambda pod: answer_as(pod, *pair(pod)))
    with _in_background(_serve_pods, site, listen):
        yield


@contextmanager
def outside_server(port, model):
    """A server that is no pod's, which answers for the model as the edge node `outside`."""

    async def serve(done):
        container = {"image": None, "ports": [{"containerPort": port}]}
        host = {"spec": {"containers": [container]}, "status": {"podIP": LOOPBACK}}
        close = await answer_as(host, model, "outside")
        await asyncio.to_thread(done.wait)
        await close()

    with _in_background(serve):
        yield


@contextmanager
def steady_load(gateway, pairs, per_second):
    """Once every (station, model) is served, ask for each in turn while the block lasts.

    Yields the list of answers, which grows. The rate is fixed whatever the answers, unless the
    machine cannot keep up with it.
    """

    async def ask_for_each():
        async with _session() as session:
            return [await _send(session, gateway, *each) for each in set(pairs)]

    def each_is_served():
        assert [answer for answer in asyncio.run(ask_for_each()) if answer.failure] == []

    eventually(each_is_served)
    answers = []
    with _in_background(_send_steadily, gateway, pairs, per_second, answers):
        yield answers


async def answer_as(pod, model, edge_node):
    """Listen on a pod's address, and answer with these names. Returns what ends it."""
    (container,) = pod["spec"]["containers"]

    async def answer(_):
        await asyncio.sleep(_SERVICE_SECONDS)
        return web.json_response([model, edge_node, container["image"]])

    # Requests that are under way when the pod goes are cut off.
    runner = web.ServerRunner(web.Server(answer, access_log=None), shutdown_timeout=0.001)
    await runner.setup()
    address = pod["status"]["podIP"], container["ports"][0]["containerPort"]
    await web.TCPSite(runner, *address).start()
    return runner.cleanup


@contextmanager
def _in_background(work, *arguments):
    """Run `work(*arguments, done)` on an event loop of its own. What it raises fails the test."""
    done = threading.Event()
    with ThreadPoolExecutor(max_workers=1) as pool:
        running = pool.submit(asyncio.run, work(*arguments, done))
        try:
            yield
        finally:
            done.set()
            running.result()


async def _serve_pods(site, listen, done):
    api, servers = site.cluster.api(site.name), {}
    passed = {"metadata": {"annotations": {"test.edgewatt.dev/held": None}}}
    try:
        while not done.is_set():
            pods = await asyncio.to_thread(api.list, "pods")
            pods = {pod["metadata"]["name"]: pod for pod in pods if "podIP" in pod["status"]}
            for name in servers.keys() - pods.keys():
                await servers.pop(name)()
            for name in pods.keys() - servers.keys():
                servers[name] = await listen(pods[name])
                await asyncio.to_thread(api.patch, "pods", name, passed)
            await asyncio.sleep(0.1)
    finally:
        for close in servers.values():
            await close()


async def _send_steadily(gateway, pairs, per_second, answers, done):
    room, due = asyncio.Semaphore(_MOST_UNDER_WAY), time.monotonic()

    async def ask(station, model):
        answers.append(await _send(session, gateway, station, model))
        room.release()

    async with _session() as session, asyncio.TaskGroup() as requests:
        for station, model in itertools.cycle(pairs):
            due = max(due + 1 / per_second, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
            if done.is_set():
                break
            await room.acquire()
            requests.create_task(ask(station, model))


def _session():
    return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=30))


async def _send(session, gateway, station, model):
    """One request, never retried. It is a POST, which the gateway does not retry either."""
    sent, url = (time.time(), station, model), f"{gateway.url}/{model}/v1"
    try:
        async with session.post(url, headers={"x-base-station": station}) as got:
            if got.status != 200:
                return Answer(*sent, failure=f"{got.status} {await got.text()}")
            served, edge_node, image = await got.json()
    except (aiohttp.ClientError, TimeoutError) as error:
        return Answer(*sent, failure=repr(error))
    return Answer(*sent, edge_node, image, None if served == model else f"{served} answered")
