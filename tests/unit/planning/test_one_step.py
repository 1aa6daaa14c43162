import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pytest

from edgewatt.paper.generate import random_problem, table_iv
from edgewatt.paper.planner import one_step
from edgewatt.planning import exact, highs
from edgewatt.planning.cost import score
from edgewatt.planning.problem import History, NoPlanError, Policy
from tests.fleets import dense, fleet, problem_of
from tests.unit.planning.awkward import assert_sound, awkward_slot
from tests.unit.planning.tiny import tiny

EXACT_GAP = 1e-6


def first_slot(problem, **limits):
    history = History.empty(problem.network)
    plan = one_step.plan_slot(problem, history, **limits)
    assert_sound(problem, history, plan)
    return plan


def excesses(slots):
    """How far above its exact optimum each slot is planned. Every bound must be below that."""
    for problem, history in slots:
        try:
            optimum = exact.plan_slot(problem, history, gap=EXACT_GAP).objective
        except NoPlanError:
            with pytest.raises(NoPlanError):
                one_step.plan_slot(problem, history)
            continue
        plan = one_step.plan_slot(problem, history)
        assert_sound(problem, history, plan)
        assert plan.bound <= optimum * (1 + 1e-6) + 1e-6
        assert plan.objective >= optimum * (1 - 10 * EXACT_GAP) - 1e-6
        yield (plan.objective - optimum) / max(optimum, 1)


def test_awkward_slots_are_planned_at_their_optimum():
    found = list(excesses(awkward_slot(seed) for seed in range(100)))
    assert len(found) > 70
    assert np.mean(found) < 0.0002
    assert max(found) < 0.003


def test_so_are_slots_with_too_many_node_sets_to_list():
    sizes = {"stations": (3, 5), "nodes": (18, 20), "models": (2, 3)}
    found = list(excesses(awkward_slot(seed, **sizes) for seed in range(6)))
    assert np.mean(found) < 0.001
    assert max(found) < 0.005


def test_a_plan_on_more_nodes_than_a_window_holds_is_near_its_bound():
    plan = first_slot(replace(table_iv(16), demand=table_iv(16).demand[:1]))
    assert plan.placement.node_on.all()
    assert plan.gap < 0.005


def test_the_first_of_the_papers_networks_costs_less_than_published():
    plans = list(one_step.plan_slots(table_iv(1)))
    assert 187_061.27 < sum(plan.objective for plan in plans) < 187_061.27 * 1.001
    assert max(plan.gap for plan in plans) < 0.001


def test_a_slot_is_planned_alike_on_its_own_in_a_day_and_under_an_unmet_limit():
    problem = random_problem("tight-memory", seed=3, stations=10, nodes=7, models=8, slots=3)
    history = History.empty(problem.network)
    for index, in_day in enumerate(one_step.plan_slots(problem)):
        rest = replace(problem, demand=problem.demand[index:])
        alone = one_step.plan_slot(rest, history, time_limit=3600)
        assert (alone.objective, alone.bound) == (in_day.objective, in_day.bound)
        assert np.array_equal(dense(alone.placement.share), dense(in_day.placement.share))
        history = history.after(alone.placement)


@pytest.mark.parametrize("nodes", [7, 18])
def test_wherever_the_time_limit_falls_the_plan_is_sound_and_its_bound_true(monkeypatch, nodes):
    problem = random_problem("few-shares", seed=1, stations=8, nodes=nodes, models=6, slots=1)
    best = first_slot(problem).objective
    # Each look at the clock takes a second, so the limits stop the search at different steps.
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    plans = [first_slot(problem, time_limit=limit) for limit in (0, 3, 6, 10, 20, 40, 80, 600)]
    assert all(plan.bound <= best for plan in plans)
    assert plans[0].objective > plans[-1].objective
    assert plans[0].placement.share.total.any()


def test_tightening_closes_the_gap_and_keeps_the_placement():
    problem = random_problem("few-shares", seed=1, stations=8, nodes=6, models=6, slots=1)
    history = History.empty(problem.network)
    best = first_slot(problem)
    for plan in (replace(best, bound=0.0), first_slot(problem, time_limit=0)):
        tightened = one_step.tighten(problem, history, plan, math.inf)
        assert tightened.placement is plan.placement
        assert tightened.objective == plan.objective
        assert best.bound * 0.9998 <= tightened.bound <= best.objective


def test_tightening_proves_a_network_with_too_many_node_sets_to_list():
    problem = random_problem(seed=2, stations=9, nodes=17, models=3, slots=1)
    assert first_slot(problem).gap > 0.01
    empty = History.empty(problem.network)
    assert one_step.tighten(problem, empty, first_slot(problem), math.inf).gap < 0.001


def test_headroom_is_planned_for_but_not_scored():
    problem = tiny([60_000], cloud_cost=1e5, policy=Policy(headroom=1.5))
    plan, history = first_slot(problem), History.empty(problem.network)
    assert plan.placement.node_on.all()
    scored = score(problem.network, problem.demand[0], plan.placement, history)
    assert scored.utilization.sum() == pytest.approx(0.6)


def test_with_no_replica_required_and_no_demand_every_node_is_off():
    plan = first_slot(tiny([0], min_replicas=0))
    assert not plan.placement.node_on.any()
    assert (plan.objective, plan.gap) == (0, 0)


def test_with_no_usable_node_and_no_replica_required_the_cloud_serves():
    assert first_slot(tiny(min_replicas=0, allowed=False)).objective == 200


def test_of_two_routes_that_cost_the_same_the_nearer_is_taken():
    plan = first_slot(tiny(min_replicas=2, edge_ms=[30, 10]))
    assert dense(plan.placement.share).ravel().tolist() == [0, 1]


@pytest.mark.parametrize("failing", range(0, 12, 3))
def test_a_linear_program_that_highs_cannot_solve_loses_no_plan(monkeypatch, failing):
    """As happens with a cloud that is priced a million times above a node."""
    calls, optimise = itertools.count(), highs.optimise

    def fallible(solver, effort):
        if next(calls) >= failing:
            raise ArithmeticError
        return optimise(solver, effort)

    monkeypatch.setattr(highs, "optimise", fallible)
    problem = problem_of(fleet(0, slots=1, models=12) | {"objective": "Weights"})
    history = History.empty(problem.network)
    assert_sound(problem, history, one_step.plan_slot(problem, history))
    assert next(calls) > failing
