"""What the planner is asked when the cluster is not as the spec describes it."""

from dataclasses import replace

import numpy as np

from edgewatt.api.checks import check_spec
from edgewatt.api.to_problem import to_network
from edgewatt.capacity.growing import filled
from edgewatt.capacity.split import even_table
from edgewatt.core.assessed import Assessed, EdgeNode
from edgewatt.core.attempts import attempts
from edgewatt.core.switches import Switches
from edgewatt.core.terms import Pair, Why
from edgewatt.planning.problem import Policy
from tests import plans
from tests.fleets import dense

SLOT = plans.LONG_SLOT
NOTHING_RUNS = Assessed(0, 0, {}, {}, {})


def network(*models):
    return to_network(check_spec(plans.spec(1, models=list(models))))


def nodes(lost=()):
    return {
        name: EdgeNode(name, unusable=Why("NotReady", "") if name in lost else None)
        for name in plans.NODES
    }


def test_a_model_with_nowhere_else_to_go_stays_where_it_last_failed():
    avoided = [Pair("a", node) for node in ("market", "stadium", "harbor")]
    first = attempts(network(plans.model("a")), NOTHING_RUNS, avoided)[0]
    assert first.network.allowed.tolist() == [[True, False, False]]


def test_too_few_nodes_lower_the_minimum_and_say_so():
    one_left = replace(
        network(plans.model("a", minReplicas=2)), allowed=np.array([[1, 0, 0]], bool)
    )
    only = attempts(one_left, NOTHING_RUNS, [])[0]
    assert only.network.min_replicas.tolist() == [1]
    assert only.concession == "too few usable nodes for the minReplicas of a"


def test_where_room_is_short_no_more_replicas_are_conceded_than_must_be():
    models = [plans.model(name, minReplicas=2) for name in "ab"]
    net = replace(network(*models), share_room=np.ones((1, 3)))
    conceded = [each for each in attempts(net, NOTHING_RUNS, []) if each.concession]
    assert [each.network.min_replicas.sum() for each in conceded] == [3, 2]


def test_a_replan_gets_no_second_allowance_of_nodes_to_stop():
    net = network(plans.model())
    switches = Switches().after(nodes(), {"harbor", "market"}, began=0)
    policy = Policy(max_off_per_slot=1)
    assert switches.inherited(net, policy, nodes(), {}, 0)[1].max_off_per_slot == 0
    assert switches.inherited(net, policy, nodes(), {}, SLOT)[1].max_off_per_slot == 1


def test_a_lost_node_ends_the_rest_of_those_that_are_off():
    net = network(plans.model())
    switches = Switches().after(nodes(), {"harbor"}, began=0)
    resting, _ = switches.inherited(net, Policy(), nodes(), {}, SLOT)
    assert resting.slots_in_state.tolist() == [np.inf, 1, 1]
    freed, _ = switches.inherited(net, Policy(), nodes(lost=["harbor"]), {}, SLOT)
    assert np.isinf(freed.slots_in_state).all()
    assert not freed.node_on.any()


def test_all_on_keeps_what_runs_and_gives_the_last_room_to_the_model_with_none():
    net = replace(network(plans.model("a"), plans.model("b")), share_room=np.ones((1, 3)))
    loaded = filled(net, np.array([[1, 1, 0], [0, 0, 0]]), nodes=np.array([3, 3]))
    assert loaded.tolist() == [[True, True, False], [False, False, True]]
    assert dense(even_table(net, loaded))[0].tolist() == [[0.5, 0.5, 0], [0, 0, 1]]
