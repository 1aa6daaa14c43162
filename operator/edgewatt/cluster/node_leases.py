"""When each of the plans' Nodes last renewed its Lease. Its kubelet's clock is never gone by."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable

from edgewatt.api.base import Object, epoch
from edgewatt.cluster.client import LEASES, ApiError, Kube, Selection
from edgewatt.cluster.informer import Informer
from edgewatt.core.assess.silence import LATE_PERIODS
from edgewatt.core.observed import Lease

_NAMESPACE = "kube-node-lease"
_USUAL_PERIOD_SECONDS = 10.0  # a kubelet renews four times in its Lease's duration
_ABANDONED_SECONDS = 600  # A Node that is Ready with so old a Lease reports in some other way.


class NodeLease:
    """`changed` is called when it goes late, and when it is renewed after that."""

    def __init__(self, kube: Kube, node: str, changed: Callable[[], None]) -> None:
        selection = Selection(LEASES, _NAMESPACE, fields=f"metadata.name={node}")
        self._informer = Informer(kube, selection, _slim, self._seen)
        self._changed = changed
        self._period = _USUAL_PERIOD_SECONDS
        self._renewed_at: float | None = None
        self._steady_since = -math.inf
        self._alarm: asyncio.TimerHandle | None = None

    async def catch_up(self) -> None:
        """Take note of the Lease as it was first found, since its Node may have died before."""
        if self._renewed_at is None:
            with contextlib.suppress(ApiError):
                for lease in await self._informer.items():
                    self._seen(None, lease)

    def read(self, now: float) -> Lease | None:
        """None unless a renewal would be seen now."""
        if self._renewed_at is None or self._informer.following_since is None:
            return None
        offset = now - time.monotonic()
        return Lease(self._renewed_at + offset, self._steady_since + offset, self._period)

    def close(self) -> None:
        self._informer.close()
        if self._alarm:
            self._alarm.cancel()

    def _seen(self, before: Object | None, after: Object | None) -> None:
        now, last = time.monotonic(), self._renewed_at
        if self._alarm:
            self._alarm.cancel()
        age = max(time.time() - after["written"], 0) if after and not before else 0
        if after is None or age > _ABANDONED_SECONDS:
            self._renewed_at = None
            return
        self._renewed_at = now - age
        self._period = max(after.get("leaseDurationSeconds", 0) / 4, _USUAL_PERIOD_SECONDS)
        patience = LATE_PERIODS * self._period
        if last is not None and now >= last + patience:
            self._steady_since = now
            self._changed()
        self._alarm = asyncio.get_running_loop().call_later(patience - age + 0.01, self._changed)


def _slim(lease: Object) -> Object:
    """Its spec, and when it was last written by the API server's clock."""
    stamps = (entry.get("time") for entry in lease["metadata"].get("managedFields", []))
    return {**lease.get("spec", {}), "written": max(map(epoch, filter(None, stamps)), default=0)}
