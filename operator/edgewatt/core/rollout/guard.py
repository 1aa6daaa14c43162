"""The first answer to a surge: other weights for the replicas that already serve."""

from collections.abc import Collection, Mapping

import numpy as np

from edgewatt.core.plan import Compute, Plan
from edgewatt.core.terms import CLOUD, Pair, Route, Shares
from edgewatt.planning.balance import Links, balanced, overflow
from edgewatt.planning.problem import Floats

LEEWAY = 0.8  # of the limit is aimed for, since a rate is a mean, and lags behind a rise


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

    def shifted(self, live: Floats, clouds: Collection[str]) -> dict[Route, dict[str, float]]:
        """The routes that change: to replicas with room, and then to the clouds that are ready.

        A share under CLOUD is in addition to any that the route has.
        """
        links, limit = self._under(live), self._plan.spec.limits.compute
        share = balanced(links, self._share, LEEWAY * limit)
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

    def _under(self, live: Floats) -> Links:
        return self._links.under(self._plan.network, live)
