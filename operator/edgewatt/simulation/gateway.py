"""A gateway, which takes a while to follow the weights that are published."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgewatt.core.observed import RouteState
from edgewatt.core.terms import CLOUD, Routing


@dataclass(eq=False)
class Gateway:
    lag_seconds: float
    published: Routing = field(default_factory=Routing)
    addresses: Mapping[str, frozenset[str]] = field(default_factory=dict)  # who answers at each
    in_effect: Routing = field(default_factory=Routing)
    _coming: deque[tuple[float, Routing]] = field(default_factory=deque)

    def publish(self, routing: Routing, addresses: Mapping[str, str], now: float) -> None:
        """`addresses` has the model at each."""
        answering: dict[str, set[str]] = defaultdict(set)
        for route in routing.weights:
            answering[route[1]] |= {p.model for p in routing.by_path(route) if p.node != CLOUD}
        self.addresses = {at: frozenset(answering[model]) for at, model in addresses.items()}
        self.published = routing
        self._coming.append((now + self.lag_seconds, routing))

    def observed(self) -> tuple[RouteState, ...]:
        return (RouteState("gateway", "Behind" if self._coming else "Accepted"),)

    def sync(self, now: float) -> bool:
        """Returns whether it has just caught up."""
        behind = bool(self._coming)
        while self._coming and self._coming[0][0] <= now:
            self.in_effect = self._coming.popleft()[1]
        return behind and not self._coming

    def next_change(self) -> float:
        return self._coming[0][0] if self._coming else math.inf
