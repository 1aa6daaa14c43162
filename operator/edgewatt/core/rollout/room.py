"""Room on each node: GPU memory and shares, and whatever else the scheduler counts."""

from collections.abc import Iterable

from edgewatt.core.assessed import Assessed
from edgewatt.core.terms import Load

_TOLERANCE = 1e-6


def times(count: float, load: Load) -> Load:
    return {kind: count * amount for kind, amount in load.items()}


class Room:
    """A scratch ledger that starts from the nodes' capacities, less the loads given."""

    def __init__(self, assessed: Assessed, loads: Iterable[tuple[str, Load]]) -> None:
        self._free = {name: dict(node.capacity) for name, node in assessed.nodes.items()}
        for node, load in loads:
            self.take(node, load)

    def fits(self, node: str, load: Load) -> bool:
        free = self._free[node]
        return all(load[kind] <= free[kind] + _TOLERANCE for kind in load.keys() & free.keys())

    def take_up_to(self, most: int, node: str, load: Load) -> int:
        """As many of that load as fit. Returns how many."""
        taken = 0
        while taken < most and self.fits(node, load):
            self.take(node, load)
            taken += 1
        return taken

    def is_overfull(self, node: str) -> bool:
        return any(free < -_TOLERANCE for free in self._free[node].values())

    def take(self, node: str, load: Load) -> None:
        free = self._free.get(node, {})
        for kind in load.keys() & free.keys():
            free[kind] -= load[kind]

    def give(self, node: str, load: Load) -> None:
        self.take(node, times(-1, load))
