"""Nodes that have stopped renewing their Leases. Kubernetes says NotReady only half a minute later.

If the fault is with the API server or the way to it, the Leases go late one after another, each
in its own phase. So a Node counts as silent only once the others have been heard without it.
"""

from collections.abc import Iterable

from edgewatt.core.observed import Lease, Node
from edgewatt.core.timers import Timers

LATE_PERIODS = 1.5
_JITTER = 1.1  # a sound kubelet renews within so many periods
_MANY = 0.25  # of the Nodes that are awake, and more than one
_POLL_SECONDS = 0.5  # a world does not tell of a Lease that is renewed in time


def silent_nodes(nodes: Iterable[Node], timers: Timers) -> set[str]:
    awake = {n.name: n.lease for n in nodes if n.lease and n.ready and not n.marks.power}
    silent: set[str] = set()
    for name, lease in sorted(awake.items(), key=lambda each: each[1].renewed_at):
        if timers.now < lease.renewed_at + LATE_PERIODS * lease.period:
            break
        unheard = {other for other, own in awake.items() if not _outlasts(own, lease)} - silent
        if len(unheard) > max(_MANY * len(awake), 1):
            timers.alarms.append(timers.now + _POLL_SECONDS)
            break
        silent.add(name)
    return silent


def _outlasts(lease: Lease, late: Lease) -> bool:
    """Whether it was heard all through a time in which the late one should have been."""
    return lease.renewed_at > max(late.renewed_at, lease.steady_since) + _JITTER * late.period
