from dataclasses import replace

import numpy as np
import pytest

from edgewatt.paper.generate import random_problem
from edgewatt.paper.planner import one_step
from edgewatt.planning import exact
from edgewatt.planning.node_rules import node_rules
from edgewatt.planning.problem import History, Policy
from tests.unit.planning.awkward import assert_sound
from tests.unit.planning.tiny import tiny

LOW, HIGH = 10_000, 100_000  # for one node, and for two


def day(demand, policy, **changes):
    return tiny(demand, policy=policy, cloud_cost=100_000, **changes)


def nodes_on(demand, policy, planner=one_step, **changes):
    plans = planner.plan_slots(day(demand, policy, **changes))
    return [int(plan.placement.node_on.sum()) for plan in plans]


def history_of(on, slots):
    return History(np.zeros((1, 2), np.int64), np.array(on), np.array(slots, float))


def test_by_default_a_node_goes_off_for_a_single_slot():
    assert nodes_on([HIGH, LOW, HIGH], Policy()) == [2, 1, 2]


def test_a_node_stays_on_for_its_minimum_time_and_no_longer():
    assert nodes_on([HIGH, LOW, LOW, LOW], Policy(min_on_slots=3)) == [2, 2, 2, 1]


def test_a_node_stays_off_for_its_minimum_time_and_no_longer():
    assert nodes_on([HIGH, LOW, HIGH, HIGH], Policy(min_off_slots=2)) == [2, 1, 1, 2]


def test_nodes_go_off_no_faster_than_the_cap():
    assert nodes_on([HIGH, 0, 0], Policy(max_off_per_slot=1), min_replicas=0) == [2, 1, 0]


def test_an_unusable_node_is_off_at_once_and_not_counted_by_the_cap():
    problem = day([LOW], Policy(min_on_slots=5, max_off_per_slot=0), allowed=[True, False])
    plan = one_step.plan_slot(problem, history_of([True, True], [1, 1]))
    assert plan.placement.node_on.tolist() == [True, False]


@pytest.mark.parametrize(
    ("replicas", "resting"), [(0, [True, True]), (1, [True, False]), (2, [False, False])]
)
def test_the_minimum_off_time_yields_only_as_far_as_a_plan_needs(replicas, resting):
    problem = day([LOW], Policy(min_off_slots=5), min_replicas=replicas)
    rules = node_rules(problem.network, problem.policy, history_of([False, False], [1, 3]))
    assert rules.stay_off.tolist() == resting


@pytest.mark.parametrize("planner", [one_step, exact])
@pytest.mark.parametrize(
    ("demand", "policy", "start_cost", "expected"),
    [
        ([HIGH, LOW, HIGH], Policy(look_ahead_slots=1), 1500, [2, 2, 2]),
        ([HIGH, LOW, HIGH], Policy(look_ahead_slots=1), 500, [2, 1, 2]),
        ([HIGH, LOW, LOW, HIGH], Policy(look_ahead_slots=4), 1500, [2, 1, 1, 2]),
        ([HIGH, LOW, LOW, HIGH], Policy(look_ahead_slots=4), 2500, [2, 2, 2, 2]),
        ([HIGH, LOW, LOW, HIGH], Policy(look_ahead_slots=1), 2500, [2, 1, 1, 2]),
        ([HIGH, LOW, LOW], Policy(look_ahead_slots=4), 2500, [2, 1, 1]),
        ([HIGH, LOW, HIGH], Policy(min_off_slots=2, look_ahead_slots=1), 0, [2, 2, 2]),
        ([HIGH, LOW, LOW, HIGH], Policy(min_off_slots=2, look_ahead_slots=3), 0, [2, 1, 1, 2]),
    ],
)
def test_the_look_ahead_keeps_a_node_that_is_soon_needed(
    planner, demand, policy, start_cost, expected
):
    assert nodes_on(demand, policy, planner, node_start_cost=start_cost) == expected


def test_a_kept_node_is_reported_and_the_gap_allows_for_it():
    problem = day([LOW, HIGH], Policy(min_off_slots=2, look_ahead_slots=1))
    history = history_of([True, True], [9, 9])
    plan = one_step.plan_slot(problem, history)
    assert plan.kept.all()
    assert one_step.tighten(problem, history, replace(plan, bound=0.0), 300).gap < 0.001


@pytest.mark.parametrize("seed", range(2))
def test_every_rule_holds_through_a_day_of_swings(seed):
    problem = random_problem("swings", seed=seed, stations=6, nodes=5, models=4, slots=16)
    network = replace(problem.network, node_start_cost=np.full(5, 1500.0))
    problem = replace(problem, network=network, policy=Policy(1.2, 2, 3, 1, 2))
    history, switches = History.empty(network), 0
    for index, plan in enumerate(one_step.plan_slots(problem)):
        assert_sound(replace(problem, demand=problem.demand[index:]), history, plan)
        stopped = history.node_on & ~plan.placement.node_on
        started = ~history.node_on & plan.placement.node_on
        assert stopped.sum() <= 1
        assert (history.slots_in_state[stopped] >= 2).all()
        assert (history.slots_in_state[started] >= 3).all()
        history, switches = history.after(plan.placement), switches + stopped.sum()
    assert switches > 0
