import asyncio
import time

import aiohttp

from edgewatt.controller import loop
from edgewatt.controller.exporter import Exporter
from edgewatt.controller.server import serving
from tests.cluster.processes import free_port


class Scripted(loop.Loop):
    def __init__(self, name, work):
        super().__init__(name)
        self.work, self.passes = work, 0

    async def make_pass(self):
        self.passes += 1
        await self.work()
        return time.monotonic() + 3600


async def fail():
    raise RuntimeError("refused")


def probe(monkeypatch, work, passes=1, ends=True):
    """The answer of /healthz once a loop has made its passes and its patience has run out."""
    monkeypatch.setattr(loop, "HUNG_SECONDS", 0)

    async def main():
        scripted, port = Scripted("edge/city", work), free_port()
        scripted.start()
        while True:
            await asyncio.sleep(0.05)
            waits = scripted._expected_at > time.monotonic() + 60  # for its next slot
            if scripted.passes >= passes and (waits or not ends):
                break
        exporter = Exporter(tuple, lambda: True)
        async with (
            serving(("127.0.0.1", port), exporter, lambda: [scripted.name] * scripted.hung),
            aiohttp.request("GET", f"http://127.0.0.1:{port}/healthz") as reply,
        ):
            answer = reply.status, await reply.text()
        await scripted.stop()
        return answer

    return asyncio.run(main())


def test_liveness_fails_while_a_loop_hangs(monkeypatch):
    assert probe(monkeypatch, lambda: asyncio.Event().wait(), ends=False) == (
        500,
        "hung: edge/city\n",
    )


def test_a_loop_that_waits_for_its_next_slot_is_live(monkeypatch):
    assert probe(monkeypatch, lambda: asyncio.sleep(0)) == (200, "ok\n")


def test_a_loop_outlives_an_error(monkeypatch):
    script = iter([fail, lambda: asyncio.sleep(0)])
    assert probe(monkeypatch, lambda: next(script)(), passes=2) == (200, "ok\n")
