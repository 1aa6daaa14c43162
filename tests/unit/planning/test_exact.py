import numpy as np
import pytest

from edgewatt.paper.generate import random_problem, table_iv
from edgewatt.paper.multi_period import plan_jointly
from edgewatt.planning import exact
from edgewatt.planning.problem import History, NoPlanError, Policy
from edgewatt.planning.summary import summarize
from tests.unit.planning.tiny import OPTIONAL, tiny


def nodes_on(plans):
    return [int(plan.placement.node_on.sum()) for plan in plans]


def test_a_slot_inherits_the_replicas_of_the_one_before():
    plans = list(exact.plan_slots(tiny([10_000, 10_000])))
    assert [plan.objective for plan in plans] == pytest.approx([1037, 1036])
    assert [plan.gap for plan in plans] == pytest.approx([0, 0], abs=exact.GAP)


def test_the_scored_cost_is_the_cost_that_the_model_minimised():
    problem = random_problem("costly-downloads", "unequal-nodes", stations=4, nodes=3, slots=3)
    plans = plan_jointly(problem, gap=0)
    assert summarize(problem, plans).cost.total == pytest.approx(plans[0].total_bound, rel=1e-6)


def test_headroom_is_planned_for_and_not_scored():
    problem = tiny(policy=Policy(headroom=2))
    plans = list(exact.plan_slots(problem))
    assert plans[0].objective == pytest.approx(1072)
    assert summarize(problem, plans).cost.total == pytest.approx(1037)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (Policy(), [1, 0, 1, 0]),
        (Policy(min_on_slots=2), [1, 1, 1, 0]),
        (Policy(min_off_slots=2), [1, 0, 0, 0]),
        (Policy(min_off_slots=2, look_ahead_slots=1), [1, 1, 1, 0]),
        (Policy(max_off_per_slot=0), [1, 1, 1, 1]),
    ],
)
def test_one_step_keeps_to_the_policy(policy, expected):
    problem = tiny([10_000, 0, 10_000, 0], **OPTIONAL, policy=policy)
    assert nodes_on(exact.plan_slots(problem)) == expected


def test_multi_period_keeps_a_replica_that_one_step_would_download_twice():
    problem = tiny([10_000, 0, 10_000], **OPTIONAL, download_cost=100.0)
    assert nodes_on(exact.plan_slots(problem)) == [1, 0, 1]
    summary = summarize(problem, plan_jointly(problem))
    assert summary.cost.total == pytest.approx(3 * 11 + 2 * 35 + 100)
    assert summary.gap == pytest.approx(0, abs=exact.GAP)


def test_with_no_time_there_is_still_a_plan_and_it_claims_no_more_than_is_proven():
    problem = random_problem(slots=2)
    history = History.empty(problem.network)
    hurried = exact.plan_slot(problem, history, time_limit=1e-9)
    assert hurried.bound <= exact.plan_slot(problem, history).objective < hurried.objective
    for plan in (hurried, *plan_jointly(problem, time_limit=1e-9)):
        assert plan.placement.loaded.any(axis=1).all()
        served = plan.placement.share.total + plan.placement.cloud_share
        assert np.allclose(served[served > 0], 1)


def test_with_no_plan_the_constraint_and_the_model_are_named():
    with pytest.raises(NoPlanError, match=r"minReplicas.*video-0"):
        next(exact.plan_slots(tiny(model_memory_mb=800)))


def test_multi_period_refuses_a_model_too_large_to_build():
    with pytest.raises(NoPlanError, match=r"routing variables.*Plan fewer slots"):
        plan_jointly(table_iv(14))
