"""The best plan so far, and the ways to put a placement to the test."""

import numpy as np

from edgewatt.planning.fast.effort import Effort
from edgewatt.planning.fast.prices import Prices
from edgewatt.planning.fast.routing import Router, Routing
from edgewatt.planning.fast.slot import CLOUD, Slot
from edgewatt.planning.problem import Bools, Placement

LEAST_SHARE = 1e-7


class Incumbent:
    def __init__(self, slot: Slot, loaded: Bools, effort: Effort) -> None:
        """Start from replicas that meet the constraints, with all traffic in the cloud."""
        self.slot, self.effort = slot, effort
        self._router = Router(slot, effort)
        self.loaded, self.routing = loaded, Routing.to_cloud(slot)
        self.cost = self.routing.cost + slot.fixed_cost(loaded)

    @property
    def cutoff(self) -> float:
        """Only plans that cost less than this are worth looking for."""
        return self.cost - abs(self.cost) * self.effort.tolerance

    def try_nodes(self, on: Bools, guess: Prices) -> Routing:
        """Route as if every model fitted on every node that is on."""
        loaded = self.slot.allowed & on
        routing = self._router.route(np.where(loaded, 0, np.inf), self.slot.capacity, guess)
        self._offer(loaded, routing)
        return routing

    def try_placement(self, loaded: Bools, guess: Prices, spares: Bools | None = None) -> Routing:
        """Route over `loaded`. A pair may also use one of the `spares`, for that replica's cost.

        Spares mend a placement that cannot balance its load, in one step.
        """
        slot = self.slot
        toll = np.where(loaded, 0, np.inf)
        if spares is not None and spares.any():
            # Tolls differ by model, so that the traffic gathers on few spares.
            by_model = np.linspace(1, 2, len(toll))[:, None]
            toll[spares] = (np.maximum(slot.replica_cost, 1e-3) * by_model)[spares]
        capacity = slot.capacity - slot.replica_load @ (toll < np.inf)
        routing = self._router.route(toll, np.maximum(capacity, 0), guess)
        self._offer(loaded | routing.used, routing)
        return routing

    def spares(self, loaded: Bools, on: Bools) -> Bools:
        """Replicas that all fit beside `loaded`, the models with the most work first."""
        slot = self.slot
        work = slot.load[0].sum(axis=1)
        order = np.argsort(-work, kind="stable")
        spares = slot.allowed & on & ~loaded & (work >= work.mean() / 4)[:, None]
        taken = np.cumsum((slot.space.need * spares)[:, order], axis=1)
        spares[order] &= (taken <= slot.space.left(loaded)[:, None]).all(axis=0)
        return np.asarray(spares)

    def placement(self) -> Placement:
        share = np.zeros_like(self.slot.route_cost)
        share[self.routing.places] = self.routing.share * (self.routing.share >= LEAST_SHARE)
        share /= np.where(self.slot.asked, share.sum(axis=0), 1)
        return Placement(self.slot.nodes_on(self.loaded), self.loaded, share[:-1].T, share[CLOUD].T)

    def _offer(self, loaded: Bools, routing: Routing) -> None:
        """Drop the replicas that nothing calls for, and keep the plan if it is the best."""
        slot, idle = self.slot, loaded & ~routing.used
        if idle.any():
            busy = routing.used.any(axis=0) | slot.rules.stay_on
            price = np.where(idle, slot.replica_cost + slot.node_cost * ~busy, np.inf)
            rank = price.argsort(axis=1, kind="stable").argsort(axis=1)
            missing = slot.min_replicas - routing.used.sum(axis=1)
            loaded = routing.used | (idle & ((rank < missing[:, None]) | (price < 0)))
        cost = routing.cost + slot.fixed_cost(loaded)
        if cost < self.cost and slot.holds(loaded) and routing.fits(slot, loaded):
            self.loaded, self.routing, self.cost = loaded, routing, cost
