"""A route over more nodes than an HTTPRoute's rule can name."""

import time
from collections import Counter

import pytest
from pytest import approx

from tests import plans
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.cluster.site import pair
from tests.integration.support import traffic
from tests.integration.support.views import (
    endpoint_shares,
    groups,
    not_ready_because,
    set_load,
    settles,
    shares,
)
from tests.plans import MODEL, STATION

pytestmark = pytest.mark.usefixtures("safety")

NODES = [f"n{rank:02}" for rank in range(27)]
SAMPLE = 1000
NEW_IMAGE = "example.invalid/server:2"


def planned(load, nodes=NODES):
    """The cheaper nodes are filled first."""
    return {name: min(load - rank, 1) / load for rank, name in enumerate(nodes) if rank < load}


def is_split(site, wanted):
    """Wait until the endpoints and the ConfigMap both have these shares."""
    __tracebackhide__ = True

    def split():
        found = endpoint_shares(site)
        assert found == approx(wanted, abs=0.001)
        assert max(found[name] / wanted[name] for name in wanted) < 1.002
        assert shares(site)[STATION, MODEL] == approx(found)

    eventually(split)


def groups_go(site):
    """The end of their drain starts no pass, so a change to a Node saves waiting for the next."""
    __tracebackhide__ = True

    def gone():
        site.patch_node(NODES[0], metadata={"annotations": {"poked": str(time.time())}})
        assert not site.api.list("services", "edgewatt.dev/plan,!edgewatt.dev/edge-node")
        live = (pod for pod in site.pods() if "deletionTimestamp" not in pod["metadata"])
        assert not any(map(groups, live))

    eventually(gone, every=1)


def test_26_nodes_share_one_route(site):
    site.add_nodes(*NODES)
    site.install()
    upgrade = site.installation.grant
    site.install()
    site.installation.revoke("pods", "patch")
    operator = site.start_operator()
    site.apply(plans.spec(25.5, nodes=NODES))

    # With the role of an earlier release, 16 nodes serve, and status says what is amiss.
    assert "pods" in not_ready_because(site, "WriteRefused")["message"]
    eventually(lambda: len(endpoint_shares(site)) == len(shares(site)[STATION, MODEL]) == 16)
    assert site.wait_for("Degraded")["reason"] == "Overloaded"

    upgrade()
    is_split(site, planned(25.5))
    settles(site, *NODES[:26])
    eventually(lambda: not site.condition("Degraded"))
    use = operator.scrape().by("edge_node", "node_utilization_ratio")
    assert [use[name] for name in NODES[:25]] == approx([plans.COMPUTE_LIMIT] * 25, rel=0.002)

    # An old pod stays until the new one has its label, and no longer.
    before = {pod["metadata"]["uid"] for pod in site.pods() if pair(pod)[1] in NODES[:25]}
    site.installation.revoke("pods", "patch")
    site.edit(models=[plans.model(image=NEW_IMAGE)])

    def overlap():
        found = site.deployments()
        assert [found[MODEL, name]["status"].get("readyReplicas") for name in NODES[:25]] == [
            2
        ] * 25

    eventually(overlap)
    pods = (pod["metadata"] for pod in site.pods())
    assert before <= {pod["uid"] for pod in pods if "deletionTimestamp" not in pod}
    upgrade()
    settles(site, *NODES[:26])

    site.set_kubelet(NODES[3], running=False)
    is_split(site, planned(25.5, [name for name in NODES if name != NODES[3]]))

    set_load(site, 2)
    is_split(site, planned(2))
    groups_go(site)


@in_network_namespace
def test_no_request_fails_as_a_wide_route_changes(site, gateway):
    site.add_nodes(*NODES)
    operator = site.start_operator()

    def models(**fields):
        return [plans.model(pod_annotations=traffic.SERVED, **fields)]

    def follows(load):
        """The gateway takes its back ends in turn, so a short sample shows their shares."""
        is_split(site, wanted := planned(load))

        eventually(lambda: {answer.edge_node for answer in answers[-100:]} == wanted.keys())
        known = len(answers)

        def sampled():
            served = Counter(answer.edge_node for answer in answers[known:][-SAMPLE:])
            assert served.total() == SAMPLE
            found = {name: count / SAMPLE for name, count in served.items()}
            assert found == approx(wanted, rel=0.1)
            return max(abs(found[name] / wanted[name] - 1) for name in wanted)

        errors.append(eventually(sampled))

    errors = []
    with traffic.back_ends(site):
        site.apply(plans.spec(15.5, nodes=NODES, models=models(), rollout={"drainTime": "3s"}))
        settles(site, *NODES[:16])
        with traffic.steady_load(gateway, [(STATION, MODEL)], per_second=200) as answers:
            set_load(site, 25.5)
            follows(25.5)

            assert operator.terminate() == 0
            set_load(site, 17.75)
            site.start_operator()
            follows(17.75)

            site.edit(models=models(image=NEW_IMAGE))
            eventually(lambda: {answer.image for answer in answers[-200:]} == {NEW_IMAGE})
            settles(site, *NODES[:18])
            is_split(site, planned(17.75))

            set_load(site, 2)
            settles(site, *NODES[:2])
            groups_go(site)

    print(f"{len(answers)} requests; each node was within {max(errors):.1%} of its own share")
    assert [answer.failure for answer in answers if answer.failure] == []
