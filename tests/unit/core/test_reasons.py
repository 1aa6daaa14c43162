"""Which node is preferred, and why one is on."""

from edgewatt.api.to_problem import to_demand, to_network
from edgewatt.core.assessed import EdgeNode
from edgewatt.paper.planner import one_step
from edgewatt.planning.problem import History, Problem
from edgewatt.solver.explain import reasons_on
from tests.unit.plans import spec


def test_a_node_that_is_up_serves_sooner_than_one_that_an_autoscaler_must_add():
    assert EdgeNode("fixed", settling=True).wait < EdgeNode("absent", start_delay=300).wait


def test_a_node_that_is_on_for_the_lower_of_the_memory_limits_says_so():
    tight = spec(limits={"totalMemory": 0.1})
    problem = Problem(to_network(tight), to_demand(tight, tight.forecast.demand))
    reasons = reasons_on(
        problem, History.empty(problem.network), next(one_step.plan_slots(problem))
    )
    assert [why.reason for why in reasons.values()] == ["GpuRoom", "GpuRoom"]
