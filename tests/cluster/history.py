"""Every change to a site's objects, in the order in which etcd stored them.

Polling would miss a dip that lasts a moment. Resource versions count etcd's revisions across all
resources, so sorting the watches by them replays exactly what happened.
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import requests

from tests.cluster.site import SITE_LABEL


@dataclass(frozen=True)
class Change:
    version: int
    seen_at: float
    plural: str
    name: str
    item: dict | None  # None when the object is gone


class History:
    def __init__(self, site, plurals):
        self._site, self._changes, self._done = site, {}, threading.Event()
        self._versions = dict.fromkeys(plurals)  # up to which each has been read
        for plural in plurals:
            threading.Thread(target=self._follow, args=(plural,), daemon=True).start()

    def changes(self, plural=None):
        """The changes seen so far."""
        wanted = [change for change in [*self._changes.values()] if plural in (None, change.plural)]
        return sorted(wanted, key=lambda change: change.version)

    def finish(self):
        """Stop, and return the changes up to now, with no watch lagging behind another."""
        _, now = self._site.api.snapshot("serviceaccounts")
        self._done.set()
        with ThreadPoolExecutor(len(self._versions)) as pool:
            list(pool.map(partial(self._read, seconds=1), self._versions))
        return [change for change in self.changes() if change.version <= now]

    def _follow(self, plural):
        while not self._done.is_set():
            self._read(plural, seconds=30)

    def _read(self, plural, seconds):
        api = self._site.cluster.api(self._site.name)
        selector = f"{SITE_LABEL}={self._site.name}" if plural == "nodes" else None
        try:
            version = self._versions[plural] or self._relist(api, plural, selector)
            self._versions[plural] = version
            for kind, item in api.watch(plural, selector, version, seconds):
                if kind == "ERROR":  # The version has expired, as after a restart.
                    self._versions[plural] = None
                    return
                version = int(item["metadata"]["resourceVersion"])
                if kind != "BOOKMARK":
                    name = item["metadata"]["name"]
                    self._note(version, plural, name, None if kind == "DELETED" else item)
                self._versions[plural] = version
        except requests.RequestException:
            self._done.wait(0.2)

    def _relist(self, api, plural, selector):
        items, version = api.snapshot(plural, selector)
        known = {change.name: change for change in self.changes(plural)}
        for item in items:
            name, own = item["metadata"]["name"], int(item["metadata"]["resourceVersion"])
            if (before := known.pop(name, None)) is None or before.version != own:
                self._note(own, plural, name, item)
        for name, before in known.items():
            if before.item:
                self._note(version, plural, name, None)
        return version

    def _note(self, version, plural, name, item):
        change = Change(version, time.time(), plural, name, item)
        self._changes.setdefault((version, plural, name), change)
