import numpy as np
import pytest

from edgewatt.solver import methods
from tests.fleets import fleet, problem_of
from tests.unit.planning.feasibility import can_serve

SURVIVING = {"stability": {"surviveNodeLoss": True}}


def survives(problem, plans):
    nodes = np.arange(len(problem.network.nodes))
    return all(
        can_serve(problem.network, demand, plan.placement.replicas * (nodes != j))
        for demand, plan in zip(problem.demand, plans, strict=True)
        for j in np.flatnonzero(plan.placement.node_on)
    )


@pytest.mark.parametrize(("cards", "objective"), [(0, "Energy"), (1, "Energy"), (0, "Weights")])
def test_any_one_node_can_be_lost(cards, objective):
    raw = fleet(1, slots=2, cards=cards, load=0.25) | {"objective": objective}
    usual, problem = problem_of(raw), problem_of(raw | SURVIVING)
    assert not survives(usual, list(methods.plan_slots("one-step", usual)))
    plans = list(methods.plan_slots("one-step", problem))
    assert survives(problem, plans)
    assert not any(plan.warning(problem.network) for plan in plans)
    assert not plans[0].placement.node_on.all()


def test_under_steady_demand_the_spare_stays_where_it_is():
    raw = fleet(2, slots=1) | SURVIVING
    for row in raw["forecast"]["demand"]:
        row["requests"] *= 5
    *_, third, fourth, fifth = (
        p.placement for p in methods.plan_slots("one-step", problem_of(raw))
    )
    assert (third.replicas == fourth.replicas).all()
    assert (fourth.replicas == fifth.replicas).all()


def test_a_node_that_cannot_be_done_without_is_named():
    problem = problem_of(fleet(0, stations=2, nodes=1, models=1, slots=1) | SURVIVING)
    (plan,) = methods.plan_slots("one-step", problem)
    assert plan.warning(problem.network).endswith("survive the loss of big-0")


@pytest.mark.parametrize("objective", ["Energy", "Weights"])
def test_a_larger_fleet_with_few_shares_survives_too(objective):
    raw = fleet(2, stations=40, nodes=20, models=6, slots=1) | {"objective": objective}
    problem = problem_of(raw | SURVIVING)
    (plan,) = methods.plan_slots("one-step", problem)
    assert not plan.warning(problem.network)
    assert survives(problem, [plan])
