from dataclasses import replace

import numpy as np
import pytest

from edgewatt.api.to_problem import to_network
from edgewatt.forecast.margin import plan_with_margin
from edgewatt.forecast.replay import Replay, realised
from edgewatt.planning.generate import random_problem
from edgewatt.planning.one_step import plan_slot
from edgewatt.planning.problem import History, Placement, Policy, Problem
from tests.unit.plans import spec

NETWORK = to_network(spec())
WHOLE_NODE = 90_000  # requests for the detector


def on_harbor():
    """Both models on `harbor`, with a route for `quay` alone."""
    share = np.zeros((2, 2, 2))
    share[0, :, 0] = 1
    return Placement(
        np.array([True, False]), np.array([[True, False]] * 2), share, np.zeros((2, 2))
    )


@pytest.mark.parametrize("blind", [0, 1])
@pytest.mark.parametrize("policy", [Policy(), Policy(min_off_slots=3, look_ahead_slots=2)])
def test_no_plan_knows_its_own_slot_or_a_later_one(policy, blind):
    trace = replace(random_problem(stations=4, nodes=3, models=4, slots=14), policy=policy)
    changed = trace.demand.copy()
    changed[10:] *= 30

    def shares(demand):
        replay = Replay(replace(trace, demand=demand), 6, 0.8, blind)
        return np.array([plan.placement.share for plan in replay.plans("one-step")])

    same = np.isclose(shares(trace.demand), shares(changed)).all(axis=(1, 2, 3))
    assert same.tolist() == [slot <= 10 + blind for slot in range(6, 14)]


def test_demand_that_was_not_foreseen_goes_to_the_nearest_replica():
    outcome = realised(NETWORK, on_harbor(), np.array([[0, 5.0], [7, 0]]), 1)
    assert outcome.share[:, :, 0].tolist() == [[0, 1], [1, 0]]
    assert not outcome.cloud_share.any()


def test_load_past_a_whole_node_goes_to_the_cloud():
    demand = np.array([[2.0 * WHOLE_NODE, 5.0 * WHOLE_NODE], [0, 0]])
    outcome = realised(NETWORK, on_harbor(), demand, 1)
    assert outcome.share[0, :, 0] == pytest.approx([0.4, 0.4])
    assert outcome.cloud_share[0] == pytest.approx([0.6, 0.6])


def test_uncertain_stations_get_a_nearer_replica_but_no_further_node():
    """Half of the requests come 10 ms and half 30 ms: one replica just meets a target of 21."""
    demand, history = np.full((1, 2, 2), 100.0), History.empty(NETWORK)

    def replicas(min_replicas, scatter):
        network = replace(NETWORK, target_ms=np.full(2, 21.0), min_replicas=np.array(min_replicas))
        plan = plan_with_margin(plan_slot, Problem(network, demand), history, scatter)
        return plan.placement.loaded.sum(axis=1).tolist()

    scatter = np.array([0, 0.1])
    assert replicas([2, 1], None) == [2, 1]
    assert replicas([2, 1], scatter) == [2, 2]
    assert replicas([1, 1], scatter) == [1, 1]
