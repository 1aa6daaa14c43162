"""A proxy between one operator and the API server, to watch its requests and to disturb them."""

import asyncio
import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

import aiohttp
from aiohttp import web

from tests.cluster.processes import LOOPBACK, free_port


@dataclass(frozen=True)
class Call:
    at: float
    method: str
    path: str
    body: dict | list
    query: dict
    accept: str
    token: str = field(repr=False)

    @property
    def is_dry_run(self):
        return "dryRun" in self.query

    @property
    def is_watch(self):
        return "watch" in self.query

    @property
    def is_write(self):
        return self.method != "GET"

    @property
    def is_bookkeeping(self):
        """A write to the Lease or to a plan's status, which even a quiet slot may make."""
        return "/leases" in self.path or self.path.endswith("/status")


class ApiProxy:
    """A context manager. The operator's own token passes through, so its RBAC still holds."""

    def __init__(self, cluster):
        self._api, self._port = cluster.api(), free_port()
        self.address = f"http://{LOOPBACK}:{self._port}"
        self.calls = []
        self.bytes_received = 0  # from the API server
        # Given a call, returns an HTTP status to answer in place of the API server, or None.
        self.refuse = lambda call: None
        # Given a write that the API server has accepted, before the operator learns of it.
        self.after_write = lambda call: None
        # Given a call, returns whether to leave it with no answer.
        self.stall = lambda call: False
        # While this is set, nothing passes in either direction.
        self.cut = False
        self._watches = set()

    def writes(self, since=0.0):
        return [call for call in self.calls if call.is_write and call.at >= since]

    def end_watches(self):
        """As the API server does every few minutes."""
        for transport in list(self._watches):
            self._loop.call_soon_threadsafe(transport.close)

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(listening),))
        self._thread.start()
        assert listening.wait(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    async def _serve(self, listening):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        app = web.Application(client_max_size=2**23)
        app.router.add_route("*", "/{path:.*}", self._forward)
        runner = web.AppRunner(app, shutdown_timeout=0.1, handler_cancellation=True)
        connector = aiohttp.TCPConnector(ssl=self._api.tls(), limit=0)
        timeout = aiohttp.ClientTimeout()
        async with aiohttp.ClientSession(connector=connector, timeout=timeout) as self._session:
            await runner.setup()
            await web.TCPSite(runner, LOOPBACK, self._port).start()
            listening.set()
            await self._closing.wait()
            await runner.cleanup()

    async def _forward(self, request):
        data = await request.read() or None
        body = json.loads(data or "{}")
        accept = request.headers.get("Accept", "")
        token = request.headers.get("Authorization", "").rpartition(" ")[2]
        call = Call(
            time.time(), request.method, request.path, body, dict(request.query), accept, token
        )
        self.calls.append(call)
        if call.is_watch:
            self._watches.add(request.transport)
        await self._hang_if_cut()
        if self.stall(call):
            await self._closing.wait()
        if code := self.refuse(call):
            status = {"kind": "Status", "apiVersion": "v1", "status": "Failure", "code": code}
            return web.json_response(status, status=code)
        sending = self._send(request, call, data)
        # A write that is on its way lands, and is reported, even if the operator dies meanwhile.
        async with await (asyncio.shield(sending) if call.is_write else sending) as reply:
            response = web.StreamResponse(status=reply.status)
            response.content_type = reply.content_type
            with suppress(ConnectionError):
                await response.prepare(request)
                async for chunk in reply.content.iter_any():
                    await self._hang_if_cut()
                    self.bytes_received += len(chunk)
                    await response.write(chunk)
            return response

    async def _send(self, request, call, data):
        passed = ("Accept", "Authorization", "Content-Type")
        headers = {name: request.headers[name] for name in passed if name in request.headers}
        url = self._api.server + request.raw_path
        reply = await self._session.request(call.method, url, data=data, headers=headers)
        if call.is_write and reply.ok and not call.is_dry_run:
            self.after_write(call)
        return reply

    async def _hang_if_cut(self):
        if self.cut:
            await self._closing.wait()
            raise web.HTTPServiceUnavailable
