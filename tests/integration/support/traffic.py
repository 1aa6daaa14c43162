"""Real requests through a real gateway to back ends that live and die with their pods.

All of it needs the network namespace of tests/cluster/isolation.py.
"""

import asyncio
import itertools
import time
from dataclasses import dataclass

import aiohttp
from aiohttp import web

from tests.cluster.isolation import is_isolated
from tests.cluster.site import pair

# A pod template's annotations for `serve_pods`: Ready once it listens, and ending as a real one.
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


async def serve_pods(site, listen=None):
    """Until cancelled, `listen` on each pod's address for just as long as the pod exists."""
    assert is_isolated()
    api, servers = site.cluster.api(site.name), {}
    passed = {"metadata": {"annotations": {"test.edgewatt.dev/held": None}}}
    try:
        while True:
            pods = await asyncio.to_thread(api.list, "pods")
            pods = {pod["metadata"]["name"]: pod for pod in pods if "podIP" in pod["status"]}
            for name in servers.keys() - pods.keys():
                await servers.pop(name)()
            for name in pods.keys() - servers.keys():
                servers[name] = await (listen or _listen)(pods[name])
                await asyncio.to_thread(api.patch, "pods", name, passed)
            await asyncio.sleep(0.1)
    finally:
        for close in servers.values():
            await close()


async def _listen(pod):
    (model, edge_node), (container,) = pair(pod), pod["spec"]["containers"]

    async def answer(_):
        await asyncio.sleep(_SERVICE_SECONDS)
        return web.json_response([model, edge_node, container["image"]])

    # Requests that are under way when the pod goes are cut off.
    runner = web.ServerRunner(web.Server(answer, access_log=None), shutdown_timeout=0.001)
    await runner.setup()
    address = pod["status"]["podIP"], container["ports"][0]["containerPort"]
    await web.TCPSite(runner, *address).start()
    return runner.cleanup


async def send(session, gateway, station, model):
    """One request, never retried. It is a POST, which the gateway does not retry either."""
    sent = time.time(), station, model
    try:
        async with session.post(
            f"{gateway}/{model}/v1", headers={"x-base-station": station}
        ) as got:
            if got.status != 200:
                return Answer(*sent, failure=f"{got.status} {await got.text()}")
            served, edge_node, image = await got.json()
    except (aiohttp.ClientError, TimeoutError) as error:
        return Answer(*sent, failure=repr(error))
    return Answer(*sent, edge_node, image, None if served == model else f"{served} answered")


async def steady_load(session, gateway, pairs, per_second, answers, done):
    """Add to `answers` until `done` is set, asking for each (station, model) in turn.

    The rate is fixed whatever the answers, unless the machine cannot keep up with it.
    """
    room, due = asyncio.Semaphore(_MOST_UNDER_WAY), time.monotonic()

    async def ask(station, model):
        answers.append(await send(session, gateway, station, model))
        room.release()

    async with asyncio.TaskGroup() as requests:
        for station, model in itertools.cycle(pairs):
            due = max(due + 1 / per_second, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
            if done.is_set():
                break
            await room.acquire()
            requests.create_task(ask(station, model))
