from dataclasses import replace

import numpy as np

from edgewatt.api.to_problem import to_network
from edgewatt.forecast.margin import plan_with_margin
from edgewatt.paper.planner import one_step
from edgewatt.planning.problem import History, Problem
from tests.unit.plans import spec

NETWORK = to_network(spec(objective="Weights"))


def test_uncertain_stations_get_a_nearer_replica_but_no_further_node():
    """Half of the requests come 10 ms and half 30 ms: one replica just meets a target of 21."""
    demand, history = np.full((1, 2, 2), 100.0), History.empty(NETWORK)

    def replicas(min_replicas, scatter):
        network = replace(NETWORK, target_ms=np.full(2, 21.0), min_replicas=np.array(min_replicas))
        plan = plan_with_margin(one_step.plan_slot, Problem(network, demand), history, scatter)
        return plan.placement.loaded.sum(axis=1).tolist()

    scatter = np.array([0, 0.1])
    assert replicas([2, 1], None) == [2, 1]
    assert replicas([2, 1], scatter) == [2, 2]
    assert replicas([1, 1], scatter) == [1, 1]
