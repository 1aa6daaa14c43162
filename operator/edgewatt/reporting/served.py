"""Where requests really go: by the weights that are published, to the replicas that serve."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

from edgewatt.core.decision import Decision
from edgewatt.core.desired import rates_of
from edgewatt.core.rollout.weights import route_weights
from edgewatt.core.terms import CLOUD, Pair
from edgewatt.core.traffic import TOLERANCE, Traffic


@dataclass(frozen=True, eq=False)
class Served:
    traffic: Traffic  # under live demand, where that is known
    tolerated: float  # the use of compute that is no overload

    @staticmethod
    def after(decision: Decision, published: bool) -> "Served":
        """`published` says whether the decision's own weights were. A preview's are imagined."""
        traffic, routing, assessed = decision.traffic, decision.routing, decision.assessed
        plan, live = decision.plan, decision.desired.live
        if plan.preview:
            traffic = replace(traffic, counts=decision.desired.counts)
            routing = route_weights(assessed, decision.desired, traffic, traffic.counts)
        tolerated = plan.spec.limits.compute * TOLERANCE
        if live is not None:
            traffic, tolerated = (
                replace(traffic, rates=rates_of(plan.network, live)),
                plan.tolerated,
            )
        if routing and (published or plan.preview):
            return Served(replace(traffic, shares=routing.shares), tolerated)
        up = {Pair(assessed.heirs.get(p.model, p.model), p.node) for p in assessed.serving}
        up |= assessed.answering
        shares = {
            route: {node: share for node, share in split.items() if (route[1], node) in up}
            for route, split in traffic.shares.items()
        }
        return Served(replace(traffic, shares=shares), tolerated)

    @cached_property
    def parts(self) -> dict[str, dict[str, float]]:
        """Each back end's part of a model's requests; or of its routes, with no demand known."""
        traffic, stations = self.traffic, self.traffic.plan.network.stations
        found: dict[str, dict[str, float]] = defaultdict(dict)
        for (station, model), split in traffic.shares.items():
            rate = traffic.rate_of.get(model)
            weight = traffic.rates.get((station, model), 0) / rate if rate else 1 / len(stations)
            for node, share in split.items():
                found[model][node] = found[model].get(node, 0) + weight * share
        return found

    @cached_property
    def overload(self) -> dict[str, float]:
        """For each model that has any, the part of its requests beyond their compute's limit."""
        limit, found = self.traffic.plan.spec.limits.compute, defaultdict[str, float](float)
        for pair in self.traffic.requests_to:
            if pair.node != CLOUD and (used := self.traffic.pressure(pair)) > self.tolerated:
                found[pair.model] += self.parts[pair.model][pair.node] * (1 - limit / used)
        return dict(found)
