"""A replica's phase, from its Deployment and pods."""

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.core.assess.replicas import assess_replicas, without_doubted
from edgewatt.core.assessed import Phase
from edgewatt.core.observed import Deployment, Node, Observed, Pod, StoredPlan, Workload
from edgewatt.core.plan import Grants, Plan, Template
from edgewatt.core.terms import Pair
from tests import plans

PAIR = Pair("m", "n")
PRESENT, EARLIER, OTHER_PORT = Template("new", 80), Template("old", 80), Template("old", 81)


def pod(revision="new", **fields):
    return Pod("uid", revision, {}, **{"node": "n", "ready": True, "listed": True} | fields)


def assessed(template, count, pods):
    spec = check_spec(plans.spec(0, nodes=["n"], models=[plans.model("m")]))
    plan = Plan("edge/city", 1, spec, Grants(), lambda pair: PRESENT)
    workloads = {PAIR: Workload(template and Deployment(count, template, {}), tuple(pods))}
    stored, nodes = StoredPlan(plan.key, 1, frozenset("n")), {"n": Node("n", "n")}
    observed = Observed(0, stored, nodes, workloads, cloud_ready=frozenset("m"))
    return assess_replicas(plan, observed, {}), observed


@pytest.mark.parametrize(
    ("template", "count", "pods", "phase", "ready"),
    [
        (EARLIER, 0, [pod("old", terminating=True)], Phase.STOPPED, 0),
        (None, 0, [pod()], Phase.ORPHANED, 1),
        (PRESENT, 1, [], Phase.PENDING, 0),
        (PRESENT, 1, [pod(listed=False)], Phase.PENDING, 0),
        (PRESENT, 1, [pod("old")], Phase.PENDING, 1),
        (PRESENT, 2, [pod(), pod(ready=False)], Phase.LOADING, 1),
        (PRESENT, 1, [pod()], Phase.READY, 1),
        (EARLIER, 1, [pod("old")], Phase.NEEDS_UPDATE, 1),
        (EARLIER, 1, [pod("older"), pod("old", ready=False)], Phase.SUPERSEDED, 1),
        (OTHER_PORT, 1, [pod("old")], Phase.NEEDS_RECREATE, 1),
    ],
)
def test_a_replica_has_one_phase_and_may_serve_in_most(template, count, pods, phase, ready):
    replica = assessed(template, count, pods)[0][PAIR]
    assert (replica.phase, replica.ready) == (phase, ready)


def test_a_replica_whose_node_may_be_dead_is_no_longer_ready():
    replica = without_doubted(*assessed(PRESENT, 1, [pod()]), silent={"n"})[PAIR]
    assert (replica.phase, replica.ready, replica.silent) == (Phase.PENDING, 0, 1)


def test_a_pod_is_on_its_way_out_before_its_replica_set_has_seen_the_stop():
    assert assessed(PRESENT, 0, [pod()])[0][PAIR].terminating == 1
    assert assessed(None, 0, [pod()])[0][PAIR].terminating == 0
