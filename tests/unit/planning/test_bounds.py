import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.paper.bounds.benders import MAX_NODES, Benders
from edgewatt.paper.bounds.lagrangian import Ending, prove
from edgewatt.paper.bounds.searched import Searched
from edgewatt.paper.bounds.subproblem import GAP, Depth, Plain, priced_slot
from edgewatt.paper.generate import SHAPES, random_problem
from edgewatt.paper.multi_period import plan_jointly
from edgewatt.paper.planner import one_step
from edgewatt.planning.packing import pack
from edgewatt.planning.problem import NoPlanError, Policy
from edgewatt.planning.summary import summarize
from tests.unit.planning.tiny import OPTIONAL, tiny

SLACK = 1 + 1e-6
seeded = settings(max_examples=15, derandomize=True, deadline=None, database=None)
both_methods = pytest.mark.parametrize("decompose", [True, False], ids=["benders", "plain"])


@st.composite
def problems(draw, slots, stations, nodes):
    problem = random_problem(
        *draw(st.sets(st.sampled_from(list(SHAPES)), max_size=3)),
        seed=draw(st.integers(0, 10_000)),
        stations=stations,
        nodes=draw(st.sampled_from(range(nodes, 0, -1))),
        models=draw(st.sampled_from([3, 2])),
        slots=slots,
    )
    network = problem.network
    network = replace(
        network,
        node_start_cost=network.node_start_cost + draw(st.sampled_from([0, 400])),
        cloud_request_cost=network.cloud_request_cost + draw(st.sampled_from([0, 0.5])),
        input_mb=network.input_mb * draw(st.sampled_from([1, 10_000])),
        min_replicas=network.min_replicas - draw(st.sampled_from([0, 1])),
    )
    return replace(problem, network=network)


@seeded
@given(problems(slots=3, stations=2, nodes=3))
def test_bound_is_below_the_multi_period_optimum_which_is_below_one_step(problem):
    joint = plan_jointly(problem, gap=0)
    optimum = summarize(problem, joint).cost.total
    # multi-period starts from one-step's plan, so it is the solver's own bound that is the test.
    assert joint[0].total_bound == pytest.approx(optimum, rel=1e-5, abs=1e-4)
    planned = summarize(problem, list(one_step.plan_slots(problem))).cost.total
    assert joint[0].total_bound <= planned * SLACK + 1e-6

    finals = []
    for decompose in (True, False):
        lowers = [bound.lower for bound in prove(problem, decompose=decompose, gap=0)]
        assert lowers == sorted(lowers)
        assert lowers[-1] <= optimum * SLACK + 1e-6
        finals.append(lowers[-1])
    assert finals[0] == pytest.approx(finals[1], rel=5 * GAP, abs=1e-3)


@seeded
@given(problems(slots=1, stations=3, nodes=4), st.sampled_from([1, 30, 1500]))
def test_every_solver_finds_the_subproblems_optimum_at_any_prices(problem, spread):
    network, generator = problem.network, np.random.default_rng(0)
    benders = Benders(len(network.nodes))
    searched = Searched(pack(network, network.allowed.any(axis=0)))
    for _ in range(2):  # the second time with the cuts of the first
        prices = generator.uniform(-spread, spread, (len(network.models) + 1, len(network.nodes)))
        slot = priced_slot(network, problem.demand[0], False, prices)
        plain = Plain().solve(slot, Depth.EXACT, math.inf)
        for solver in (Plain(), benders, searched):
            bounds = [solver.solve(slot, depth, math.inf).bound for depth in Depth]
            assert max(bounds) <= plain.cost + 1e-4
            assert bounds[-1] == pytest.approx(plain.cost, rel=2 * GAP, abs=1e-4)
            assert solver.solve(slot, Depth.EXACT, deadline=0).bound <= plain.cost + 1e-4


@both_methods
@pytest.mark.parametrize("link", [{"download_cost": 100.0}, {"node_start_cost": 99}])
def test_the_multipliers_win_back_what_the_relaxation_gave_away(decompose, link):
    # Alone, the later slots pay nothing to load or start. Best is to stay on through the lull.
    problem = tiny([0, 10_000, 0, 10_000], **OPTIONAL, **link)
    optimum = summarize(problem, plan_jointly(problem)).cost.total
    first, *_, last = prove(problem, decompose=decompose, gap=0)
    assert first.lower <= optimum - 100
    assert last.lower == pytest.approx(optimum, rel=2 * GAP)
    assert last.ending == Ending.CONVERGED


@both_methods
@pytest.mark.parametrize("seconds", [1e-6, 0.03, 0.3])
def test_the_bound_holds_whenever_time_runs_out(decompose, seconds):
    problem = random_problem("tight-memory", nodes=7, models=8, slots=4)
    planned = summarize(problem, list(one_step.plan_slots(problem))).cost.total
    *_, last = prove(problem, decompose=decompose, time_limit=seconds, gap=0)
    assert 0 <= last.lower <= planned * SLACK
    assert last.ending is not None


def test_it_stops_at_the_gap_asked_for():
    (bound,) = prove(random_problem(slots=4), gap=0.05)
    assert bound.ending == Ending.GAP
    assert 0 < bound.gap <= 0.05


def test_worker_processes_give_the_same_bound():
    problem = random_problem("swings", slots=4)
    alone, shared = ([b.lower for b in prove(problem, gap=0, jobs=jobs)] for jobs in (1, 2))
    assert shared == pytest.approx(alone)


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_bound_carries_the_plan_that_it_is_held_against(jobs):
    problem = random_problem(slots=2)
    planned = summarize(problem, list(one_step.plan_slots(problem)))
    *_, bound = prove(problem, gap=0.05, jobs=jobs)
    assert bound.plan_cost == pytest.approx(planned.cost.total)
    assert bound.plan.slot_joules == pytest.approx(planned.slot_joules)


def test_too_many_nodes_to_list_their_sets_still_get_a_useful_bound():
    problem = random_problem(stations=6, nodes=MAX_NODES + 4, models=4, slots=2)
    bound = next(prove(problem))
    assert 0.5 * bound.plan_cost < bound.lower <= bound.plan_cost * SLACK


def test_nodes_with_room_for_few_models_still_get_a_tight_bound():
    bound = next(prove(random_problem("few-shares", nodes=7, models=10, slots=2)))
    assert 0.97 * bound.plan_cost < bound.lower <= bound.plan_cost * SLACK


def test_headroom_does_not_lift_the_bound_over_the_cost_of_the_forecast():
    *_, bound = prove(tiny(policy=Policy(headroom=2)))
    assert (bound.lower, bound.plan_cost) == pytest.approx((1037, 1037), abs=1.1)


def test_a_problem_with_no_plan_has_no_bound():
    with pytest.raises(NoPlanError, match="video-0"):
        next(prove(tiny(model_memory_mb=800)))
