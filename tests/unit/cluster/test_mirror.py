"""A mirror against a made-up server, whose answers and watch events arrive in any order."""

import asyncio
import random

import pytest

from edgewatt.cluster.client import SERVICES, ApiError, Selection
from edgewatt.cluster.mirror import Mirror

LABEL = "ours"


class Server:
    def __init__(self):
        self.version, self.objects, self.away = 1, {}, False
        self.unsent, self._sent = [], asyncio.Queue()

    def put(self, name):
        self.version += 1
        self.objects[name] = item = _item(name, self.version)
        self.unsent.append(("MODIFIED", item))
        return item

    def remove(self, name):
        if self.objects.pop(name, None):
            self.version += 1
            self.unsent.append(("DELETED", _item(name, self.version)))

    async def send(self, count):
        for event in self.unsent[:count]:
            self._sent.put_nowait(event)
        del self.unsent[:count]
        await asyncio.sleep(0)

    async def page(self, selection, *_):
        if self.away:
            raise ApiError(0, "no answer")
        name = selection.fields.removeprefix("metadata.name=")
        items = [item for key, item in self.objects.items() if name in ("", key)]
        return {"items": items, "metadata": {"resourceVersion": str(self.version)}}

    async def watch(self, *_):
        while True:
            yield await self._sent.get()


def _item(name, version):
    metadata = {"namespace": "edge", "name": name, "labels": {LABEL: ""}}
    return {"metadata": metadata | {"resourceVersion": str(version)}}


def _versions(items):
    return {each["metadata"]["name"]: int(each["metadata"]["resourceVersion"]) for each in items}


async def _started():
    server = Server()
    mirror = Mirror(server, Selection(SERVICES, labels=LABEL), lambda *_: None)
    await mirror.catch_up()
    return server, mirror


@pytest.mark.parametrize("seed", range(30))
def test_a_reading_is_never_older_than_our_last_write_and_ends_as_the_server_has_it(seed):
    async def history():
        draw, (server, mirror) = random.Random(seed), await _started()
        written, past = {}, {name: [(1, None)] for name in "abc"}
        for _ in range(60):
            name, ours, answer = draw.choice("abc"), draw.random() < 0.6, None
            if draw.random() < 0.3:
                server.remove(name)
            else:
                answer = server.put(name)
            past[name].append((server.version, answer and server.version))
            if ours:
                written[name] = len(past[name]) - 1
                if draw.random() < 0.3:  # The watch is quicker, and tells of its deletion too.
                    server.remove(name)
                    past[name].append((server.version, None))
                    await server.send(len(server.unsent))
                mirror.written(_item(name, 0), answer if draw.random() < 0.8 else None)
            await server.send(draw.choice([0, 0, 1, 2]))
            await mirror.catch_up()
            seen = _versions(mirror.known())
            for each, index in written.items():
                assert seen.get(each) in [state for _, state in past[each][index:]]
        await server.send(len(server.unsent))
        assert _versions(mirror.known()) == _versions(server.objects.values())

    asyncio.run(history())


def test_a_write_in_doubt_stops_every_reading_until_the_server_has_been_asked():
    async def story():
        server, mirror = await _started()
        mirror.written(server.put("a"), None)
        server.away = True
        for _ in range(2):
            with pytest.raises(ApiError):
                await mirror.catch_up()
        server.away = False
        await mirror.catch_up()
        assert _versions(mirror.known()) == {"a": 2}

    asyncio.run(story())


def test_an_object_that_has_lost_the_label_is_not_taken_back_from_an_answer():
    async def story():
        server, mirror = await _started()
        item = server.put("a")
        item["metadata"]["labels"] = {}
        mirror.written(item, item)
        assert mirror.known() == []

    asyncio.run(story())
