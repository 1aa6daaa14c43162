from dataclasses import replace

import numpy as np
import pytest

from edgewatt.capacity.split import Links, carries
from tests.fleets import fleet, problem_of
from tests.unit.planning.feasibility import can_serve


@pytest.mark.parametrize("seed", range(20))
def test_carries_agrees_with_a_linear_program_on_either_side_of_the_limit(seed):
    draw = np.random.default_rng(seed)
    problem = problem_of(fleet(seed, stations=5, nodes=6, models=2, slots=1, cards=seed % 2))
    edge_ms = np.where(draw.random((5, 6)) < 0.5, 5.0, np.inf)
    edge_ms[range(5), range(5)] = 5
    network, demand = replace(problem.network, edge_ms=edge_ms), problem.demand[0]
    replicas = np.ones((2, 6), int)
    low, high = 0.0, 100.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if can_serve(network, middle * demand, replicas) else (low, middle)
        )
    links = Links.of(network, replicas)
    assert carries(links.under(0.98 * low * demand / 900), 1.0)
    assert not carries(links.under(1.01 * high * demand / 900), 1.0)


def test_a_route_with_demand_and_no_replica_in_reach_is_not_carried():
    network = problem_of(fleet(0, stations=2, nodes=2, models=2, slots=1)).network
    links = Links.of(network, np.array([[1, 1], [0, 0]]))
    assert carries(links.under(np.array([[0.1, 0], [0.1, 0]])), 1.0)
    assert not carries(links.under(np.array([[0.1, 0], [0.1, 0.1]])), 1.0)
