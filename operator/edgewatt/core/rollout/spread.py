"""Where requests go that have no planned place just now: to the nodes with compute to spare."""

from collections import defaultdict
from collections.abc import Callable, Sequence

_NOTHING = 1e-9


class Spreader:
    """A scratch ledger of the work on each node."""

    def __init__(self, gops: Callable[[str], float]) -> None:
        self.work: dict[str, float] = defaultdict(float)
        self._gops = gops

    def spread(
        self, split: dict[str, float], share: float, work: float, nodes: Sequence[str], limit: float
    ) -> float:
        """Add `share` of a route with that `work` to `split`, the least used nodes first.

        No node goes past `limit`. Returns the share that is left over.
        """
        if share <= _NOTHING or not nodes:
            return share
        sizes = {node: self._gops(node) for node in nodes}
        if work <= 0:
            added = {node: share * size / sum(sizes.values()) for node, size in sizes.items()}
        else:
            level = min(self._level(sizes, share * work), limit)
            added = {n: max(level * size - self.work[n], 0) / work for n, size in sizes.items()}
        for node, part in added.items():
            if part > _NOTHING:
                split[node] = split.get(node, 0.0) + part
                self.work[node] += part * work
        return max(share - sum(added.values()), 0)

    def _level(self, sizes: dict[str, float], work: float) -> float:
        """The utilization to which that much work would fill these nodes."""
        level, size = 0.0, 0.0
        for node in sorted(sizes, key=lambda node: self.work[node] / sizes[node]):
            if size and level <= self.work[node] / sizes[node]:
                break
            work, size = work + self.work[node], size + sizes[node]
            level = work / size
        return level
