"""A gateway, which takes a while to follow the weights that are published."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgewatt.core.terms import CLOUD, Routing


@dataclass(eq=False)
class Gateway:
    lag_seconds: float
    published: Routing = field(default_factory=Routing)
    paths: Mapping[str, frozenset[str]] = field(default_factory=dict)  # whose replicas answer each
    in_effect: Routing = field(default_factory=Routing)
    _coming: deque[tuple[float, Routing]] = field(default_factory=deque)

    def publish(self, routing: Routing, paths: Mapping[str, str], now: float) -> None:
        """`paths` has each model's."""
        answering: dict[str, set[str]] = {path: set() for path in paths.values()}
        for route in routing.weights:
            if route[1] in paths:
                pairs = routing.by_path(route)
                answering[paths[route[1]]] |= {pair.model for pair in pairs if pair.node != CLOUD}
        self.published, self.paths = routing, {p: frozenset(m) for p, m in answering.items()}
        self._coming.append((now + self.lag_seconds, routing))

    def sync(self, now: float) -> None:
        while self._coming and self._coming[0][0] <= now:
            self.in_effect = self._coming.popleft()[1]

    def next_change(self) -> float:
        return self._coming[0][0] if self._coming else math.inf
