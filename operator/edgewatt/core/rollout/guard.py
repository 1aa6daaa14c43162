"""The first answer to a surge: other weights for the replicas that already serve."""

from collections.abc import Collection, Mapping

import numpy as np

from edgewatt.core.plan import Compute, Plan
from edgewatt.core.terms import CLOUD, Pair, Route, Shares
from edgewatt.planning.balance import Links, balanced, moved_off, overflow
from edgewatt.planning.problem import Bools, Floats

LEEWAY = 0.8  # of the limit is aimed for, since a rate is a mean, and lags behind a rise
# Compute is filled no further for a demand that the replicas cannot carry anyway. More would serve
# no more of it, and would overload the other models there, if only for a false reading.
FULL = 0.95
FLOOD = 2  # times both its usual demand and all the compute that a model's replicas have


class Guard:
    """`options` has, for each route, the nodes that can take it and its compute there."""

    def __init__(
        self, plan: Plan, options: Mapping[Route, Mapping[str, Compute]], shares: Shares
    ) -> None:
        self._plan, self._routes = plan, plan.routes
        links = [
            (number, node, compute)
            for number, route in enumerate(self._routes)
            for node, compute in options[route].items()
        ]
        gops = {compute.key: compute.gops for *_, compute in links}
        numbers: dict[Pair | str, int] = {key: number for number, key in enumerate(gops)}
        self._nodes = sorted({node for _, node, _ in links})
        places = {node: number for number, node in enumerate(self._nodes)}
        self._share = np.array([shares[self._routes[r]].get(node, 0.0) for r, node, _ in links])
        self._links = Links(
            route=np.array([number for number, *_ in links], np.int64),
            compute=np.array([numbers[compute.key] for *_, compute in links], np.int64),
            gops=np.array(list(gops.values())),
            work=np.zeros(0),
            node=np.array([places[node] for _, node, _ in links], np.int64),
        )

    def is_tripped(self, live: Floats) -> bool:
        """By this (I, S) demand for a slot."""
        return bool(self._under(live).use(self._share).max(initial=0) > self._plan.tolerated)

    def shifted(
        self, live: Floats, clouds: Collection[str], usual: Floats | None = None
    ) -> dict[Route, dict[str, float]]:
        """The routes that change: to replicas with room, and then to the clouds that are ready.

        A share under CLOUD is in addition to any that the route has.
        """
        links, limit = self._under(live), self._plan.spec.limits.compute
        calm = self._under(live if usual is None else np.minimum(usual, live))
        closed = self._closed(links, calm)
        share = moved_off(calm, self._share, closed, FULL)
        share = balanced(links, share, LEEWAY * limit, FULL, closed)
        has_cloud = np.array([model in clouds for _, model in self._routes])
        to_cloud = overflow(links, share, limit, has_cloud)
        to_cloud *= links.use(share)[links.compute] > self._plan.tolerated
        share = share - to_cloud
        found: dict[Route, dict[str, float]] = {}
        for link in np.flatnonzero(links.by_route(abs(share - self._share)) > 1e-3).tolist():
            split = found.setdefault(self._routes[links.route[link]], {CLOUD: 0.0})
            split[self._nodes[links.node[link]]] = float(share[link])
            split[CLOUD] += float(to_cloud[link])
        return found

    def _closed(self, links: Links, calm: Links) -> Bools:
        """The links from a model in flood to the compute that other models need.

        A rate lags, so even a small share of a flood would overload them. It leaves them only as
        far as its usual demand allows, since the reading may be false.
        """
        models = len(self._plan.spec.models)
        work, usual = (each.work.reshape(-1, models).sum(axis=0) for each in (links, calm))
        reach, model = np.zeros((models, len(links.gops))), links.route % models
        reach[model, links.compute] = links.gops[links.compute]
        flooding = (work > FLOOD * np.maximum(usual, reach.sum(axis=1)))[model]
        if flooding.any():
            flooding &= self._needed(links, ~flooding)[links.compute]
        return np.asarray(flooding)

    def _needed(self, links: Links, steady: Bools) -> Bools:
        """(K) for each model of those links, as much of its busiest compute as would hold it."""
        model, limit = links.route % len(self._plan.spec.models), self._plan.spec.limits.compute
        all_work = links.use(self._share * steady) * links.gops
        needed = np.zeros(len(links.gops), bool)
        for each in np.unique(model[steady]):
            work = links.use(self._share * (model == each)) * links.gops
            busiest = np.argsort(-work, kind="stable")[: np.count_nonzero(work)]
            room = np.maximum(limit * links.gops - all_work + work, work)[busiest]
            needed[busiest[room.cumsum() - room < work.sum()]] = True
        # A station that reaches none of that keeps what it has.
        cut_off = steady & (links.by_route(1.0 * needed[links.compute]) == 0)
        return np.asarray(needed | (links.use(self._share * cut_off) > 0))

    def _under(self, live: Floats) -> Links:
        return self._links.under(self._plan.network, live)
