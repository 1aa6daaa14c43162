"""The work that requests bring, and whether a set of replicas can carry a model's."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from edgewatt.core.plan import Plan
from edgewatt.core.terms import CLOUD, Counts, Pair, Route, Shares

TOLERANCE = 1.005  # weights are whole numbers, so a node that is planned to be full is a hair over


@dataclass(frozen=True, eq=False)
class Traffic:
    plan: Plan
    rates: Mapping[Route, float]  # requests per second; empty when the demand is not known
    shares: Shares  # where they go
    counts: Counts = field(default_factory=dict)  # the replicas that answer them; 1 if not given

    @cached_property
    def work(self) -> Mapping[Route, float]:
        """In giga-operations per second."""
        gop = self.plan.gop_per_request
        return {route: rate * gop.get(route[1], 0) for route, rate in self.rates.items()}

    @cached_property
    def requests_to(self) -> Mapping[Pair, float]:
        """Per second, by back end."""
        found: dict[Pair, float] = defaultdict(float)
        for route, rate in self.rates.items():
            for node, share in self.shares.get(route, {}).items():
                found[Pair(route[1], node)] += rate * share
        return dict(found)

    @cached_property
    def work_on(self) -> Mapping[str, float]:
        """By node."""
        found: dict[str, float] = defaultdict(float)
        for pair in self.requests_to:
            if pair.node != CLOUD:
                found[pair.node] += self._work_of(pair)
        return dict(found)

    @cached_property
    def rate_of(self) -> Mapping[str, float]:
        """Requests per second, by model."""
        found: dict[str, float] = defaultdict(float)
        for (_, model), rate in self.rates.items():
            found[model] += rate
        return dict(found)

    def utilization(self, node: str) -> float:
        return self.work_on.get(node, 0.0) / self.plan.gops_of(node)

    def pressure(self, pair: Pair) -> float:
        """The use of the compute that its replicas run on."""
        return self._work_beside(pair) / self.plan.compute(pair, self.counts.get(pair, 1)).gops

    def carries(self, model: str, replicas: Counts, limit: float) -> bool:
        """Whether these could take all its requests, with none of their compute past `limit`."""
        by_node = {Pair(model, pair.node): count for pair, count in replicas.items() if count}
        free = [
            limit * TOLERANCE * self.plan.compute(pair, count).gops
            - (self._work_beside(pair) - self._work_of(pair))
            for pair, count in by_node.items()
        ]
        work = self.rate_of.get(model, 0.0) * self.plan.gop_per_request.get(model, 0)
        return bool(free) and sum(max(each, 0) for each in free) >= work

    def cut_off(self, model: str, node: str, others: Collection[str]) -> list[str]:
        """The stations that ask for the model, and reach that node but none of the others."""
        return [
            station
            for station, ms in self.plan.latency_ms.items()
            if self.rates.get((station, model)) and math.isfinite(ms.get(node, math.inf))
            if not any(math.isfinite(ms.get(other, 0)) for other in others)
        ]

    def _work_beside(self, pair: Pair) -> float:
        """All that is on its compute, its own included."""
        whole = pair.node in self.plan.cards
        return self._work_of(pair) if whole else self.work_on.get(pair.node, 0.0)

    def _work_of(self, pair: Pair) -> float:
        return self.requests_to.get(pair, 0.0) * self.plan.gop_per_request.get(pair.model, 0)
