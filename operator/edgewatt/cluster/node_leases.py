"""When each of the plans' Nodes last renewed its Lease, by our own clock and not its kubelet's."""

import asyncio
import time
from collections.abc import Callable

from edgewatt.api.base import Object
from edgewatt.cluster.client import LEASES, Kube, Selection
from edgewatt.cluster.informer import Informer
from edgewatt.core.assess.silence import LATE_PERIODS
from edgewatt.core.observed import Lease

_NAMESPACE = "kube-node-lease"
_USUAL_PERIOD_SECONDS = 10.0  # a kubelet renews four times in its Lease's duration


class NodeLease:
    """`changed` is called when it goes late, and when it is renewed after that."""

    def __init__(self, kube: Kube, node: str, changed: Callable[[], None]) -> None:
        selection = Selection(LEASES, _NAMESPACE, fields=f"metadata.name={node}")
        self._informer = Informer(kube, selection, _spec_of, self._seen)
        self._changed = changed
        self._period = _USUAL_PERIOD_SECONDS
        self._renewed_at: float | None = None
        self._steady_since = 0.0
        self._alarm: asyncio.TimerHandle | None = None

    def read(self, now: float) -> Lease | None:
        """None unless it has been seen to be renewed, and a renewal would be seen now."""
        watched_since = self._informer.following_since
        if self._renewed_at is None or watched_since is None:
            return None
        offset = now - time.monotonic()
        renewed, steady = (max(t, watched_since) for t in (self._renewed_at, self._steady_since))
        return Lease(renewed + offset, steady + offset, self._period)

    def close(self) -> None:
        self._informer.close()
        if self._alarm:
            self._alarm.cancel()

    def _seen(self, before: Object | None, after: Object | None) -> None:
        now, last = time.monotonic(), self._renewed_at
        self._renewed_at = now if before and after else None
        self._period = max((after or {}).get("leaseDurationSeconds", 0) / 4, _USUAL_PERIOD_SECONDS)
        patience = LATE_PERIODS * self._period
        if last is not None and now >= last + patience:
            self._steady_since = now
            self._changed()
        if self._alarm:
            self._alarm.cancel()
        self._alarm = asyncio.get_running_loop().call_later(patience + 0.01, self._changed)


def _spec_of(lease: Object) -> Object:
    spec: Object = lease.get("spec", {})
    return spec
