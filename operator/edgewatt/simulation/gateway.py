"""A gateway, which takes a while to follow the weights that are published."""

import math
from collections import deque
from dataclasses import dataclass, field

from edgewatt.core.rollout.weights import TOTAL_WEIGHT
from edgewatt.core.terms import Pair, Shares, Weights, back_ends


@dataclass(eq=False)
class Gateway:
    lag_seconds: float
    published: Weights = field(default_factory=dict)
    shares: Shares = field(default_factory=dict)  # the same, as the operator reads them back
    routed: frozenset[Pair] = frozenset()
    in_effect: Weights = field(default_factory=dict)
    _coming: deque[tuple[float, Weights]] = field(default_factory=deque)

    def publish(self, weights: Weights, now: float) -> None:
        self.published, self.routed = weights, frozenset(back_ends(weights))
        self.shares = {
            route: {name: weight / TOTAL_WEIGHT for name, weight in split.items()}
            for route, split in weights.items()
        }
        self._coming.append((now + self.lag_seconds, weights))

    def sync(self, now: float) -> None:
        while self._coming and self._coming[0][0] <= now:
            self.in_effect = self._coming.popleft()[1]

    def next_change(self) -> float:
        return self._coming[0][0] if self._coming else math.inf
