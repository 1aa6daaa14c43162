"""Watches that fail alone: each has its own task, and begins again until it is closed.

Kopf's cannot do this work. One that is refused ends all the others, they take one selector for
each kind of object, and they fetch every object in full.
"""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

from edgewatt.api.base import Object
from edgewatt.cluster.client import ApiError, Kube, Selection

log = logging.getLogger(__name__)

POLL_SECONDS = 15  # between attempts while a role forbids them, or the resource does not exist
_MAX_BACK_OFF_SECONDS = 4
_PAGE = 100

_Kept = TypeVar("_Kept")


class _Watch(ABC):
    """With a role that may list but not watch, it lists every `POLL_SECONDS`."""

    def __init__(self, kube: Kube, selection: Selection) -> None:
        self.following_since: float | None = None  # by the monotonic clock; None during a break
        self._kube, self._selection = kube, selection
        self._task = asyncio.create_task(self._run(), name=f"watching {selection}")

    def close(self) -> None:
        self._task.cancel()

    @abstractmethod
    async def _catch_up(self) -> str:
        """Make up for what was missed. Returns the resource version to watch from."""

    @abstractmethod
    def _take(self, item: Object, gone: bool) -> None: ...

    async def _run(self) -> None:
        errors, logged = 0, None
        while True:
            began = time.monotonic()
            try:
                version = await self._catch_up()
                self.following_since = time.monotonic()
                await self._follow(version)
            except Exception as error:
                self.following_since = None
                if time.monotonic() > began + POLL_SECONDS:
                    errors, logged = 0, None
                status = error.status if isinstance(error, ApiError) else -1
                if status not in (logged, 410):
                    level = logging.INFO if status == 404 else logging.WARNING
                    log.log(level, "watching %s: %s", self._selection, error, exc_info=status < 0)
                errors, logged = min(errors + 1, 10), status
                back_off = min(0.1 * 2**errors, _MAX_BACK_OFF_SECONDS)
                await asyncio.sleep(POLL_SECONDS if status in (403, 404) else back_off)

    async def _follow(self, version: str) -> None:
        while True:
            began = time.monotonic()
            async for kind, item in self._kube.watch(self._selection, version):
                version = item["metadata"]["resourceVersion"]
                if kind != "BOOKMARK":
                    self._take(item, gone=kind == "DELETED")
            await asyncio.sleep(began + 1 - time.monotonic())


class Notifier(_Watch):
    """Tells of each change, by the object's metadata. It lists nothing and keeps nothing.

    `missed` is called whenever it begins to watch, since anything may have changed before.
    """

    def __init__(
        self,
        kube: Kube,
        selection: Selection,
        changed: Callable[[Object], None],
        missed: Callable[[], None],
    ) -> None:
        super().__init__(kube, replace(selection, metadata_only=True))
        self._changed, self._missed = changed, missed

    async def _catch_up(self) -> str:
        page = await self._kube.page(replace(self._selection, labels=""), limit=1)
        self._missed()
        return str(page["metadata"]["resourceVersion"])

    def _take(self, item: Object, gone: bool) -> None:
        self._changed(item)


class Informer(_Watch, Generic[_Kept]):
    """Keeps what `keep` makes of each object, unless that is None.

    `changed` is given what was kept of an object before and what is kept now, when they differ.
    """

    def __init__(
        self,
        kube: Kube,
        selection: Selection,
        keep: Callable[[Object], _Kept | None],
        changed: Callable[[_Kept | None, _Kept | None], None],
    ) -> None:
        super().__init__(kube, selection)
        self._keep, self._changed = keep, changed
        self._kept: dict[str, _Kept] = {}  # by uid
        self._error: ApiError | None = None  # why there is no list to go by
        self._listed = False
        self._tried = asyncio.Event()

    async def items(self) -> list[_Kept]:
        """As last seen. Raises if there has been no list yet, or if the last was forbidden."""
        await self._tried.wait()
        if self._error:
            raise ApiError(self._error.status, str(self._error))
        return list(self._kept.values())

    async def items_if_any(self) -> list[_Kept]:
        """For what can be done without."""
        try:
            return await self.items()
        except ApiError:
            return []

    async def _catch_up(self) -> str:
        try:
            found, version = await self._list()
        except ApiError as error:
            if error.status == 403 or not self._listed:
                self._error = error
                self._replace({})
            self._tried.set()
            raise
        self._error, self._listed = None, True
        self._replace(found)
        self._tried.set()
        return version

    async def _list(self) -> tuple[dict[str, _Kept], str]:
        found, after = {}, ""
        while True:
            page = await self._kube.page(self._selection, _PAGE, after)
            for item in page["items"] or []:
                if (kept := self._keep(item)) is not None:
                    found[item["metadata"]["uid"]] = kept
            if not (after := page["metadata"].get("continue")):
                return found, page["metadata"]["resourceVersion"]

    def _replace(self, found: dict[str, _Kept]) -> None:
        for uid in self._kept.keys() | found.keys():
            self._set(uid, found.get(uid))

    def _take(self, item: Object, gone: bool) -> None:
        self._set(item["metadata"]["uid"], None if gone else self._keep(item))

    def _set(self, uid: str, kept: _Kept | None) -> None:
        before = self._kept.get(uid)
        if kept == before:
            return
        if kept is None:
            del self._kept[uid]
        else:
            self._kept[uid] = kept
        if self._tried.is_set():  # until then, whoever asks is still waiting
            self._changed(before, kept)


class Objects(Informer[Object]):
    """Whole objects, which never fall behind our own last write to them."""

    def __init__(self, kube: Kube, selection: Selection, changed: Callable[[Object], None]) -> None:
        super().__init__(kube, selection, _lighter, lambda old, new: changed(new or old or {}))

    def note(self, item: Object) -> Object:
        """Take in what a write or a read has returned, and return it."""
        if item["metadata"]["uid"] in self._kept:
            self._take(item, gone=False)
        return item

    def _take(self, item: Object, gone: bool) -> None:
        known = self._kept.get(item["metadata"]["uid"])
        if gone or known is None or _version(known) < _version(item):
            super()._take(item, gone)


def _version(item: Object) -> int:
    return int(item["metadata"]["resourceVersion"])


def _lighter(item: Object) -> Object:
    """These two fields are most of a Node."""
    metadata = {key: value for key, value in item["metadata"].items() if key != "managedFields"}
    status = {key: value for key, value in item.get("status", {}).items() if key != "images"}
    return item | {"metadata": metadata, "status": status}
