"""Where requests go that have no planned place just now: to the nodes with compute to spare."""

from collections import defaultdict
from collections.abc import Mapping

from edgewatt.core.plan import Compute
from edgewatt.core.terms import Pair

_NOTHING = 1e-9


class Spreader:
    """A scratch ledger of the work on each pool, and on each pair's own cards."""

    def __init__(self) -> None:
        self.work: dict[Pair | str, float] = defaultdict(float)

    def spread(
        self,
        split: dict[str, float],
        share: float,
        work: float,
        nodes: Mapping[str, Compute],
        limit: float,
    ) -> float:
        """Add `share` of a route with that `work` to `split`, the least used nodes first.

        No node goes past `limit`. Returns the share that is left over.
        """
        if share <= _NOTHING or not nodes:
            return share
        sizes = {node: each.gops for node, each in nodes.items()}
        busy = {node: self.work[each.key] for node, each in nodes.items()}
        if work <= 0:
            added = {node: share * size / sum(sizes.values()) for node, size in sizes.items()}
        else:
            level = min(_level(sizes, busy, share * work), limit)
            added = {n: max(level * size - busy[n], 0) / work for n, size in sizes.items()}
        for node, part in added.items():
            if part > _NOTHING:
                split[node] = split.get(node, 0.0) + part
                self.work[nodes[node].key] += part * work
        return max(share - sum(added.values()), 0)


def _level(sizes: Mapping[str, float], busy: Mapping[str, float], work: float) -> float:
    """The utilization to which that much more work would fill these nodes."""
    level, size = 0.0, 0.0
    for node in sorted(sizes, key=lambda node: busy[node] / sizes[node]):
        if size and level <= busy[node] / sizes[node]:
            break
        work, size = work + busy[node], size + sizes[node]
        level = work / size
    return level
