"""An API server that throttles, fails or restarts."""

import itertools
from collections import Counter

import pytest

from tests import plans
from tests.cluster import temporary_cluster
from tests.cluster.processes import eventually
from tests.integration.support.views import delete_plan, marked, pod_ids, set_load, settles, shares
from tests.plans import MODEL, NODES, STATION


def test_it_converges_while_every_third_request_is_refused(site, safety, proxy):
    site.add_nodes(*NODES)
    answers = itertools.cycle([None, None, 429, None, None, 500, None, None, 503])
    refused = Counter()

    def refuse(call):
        code = next(answers)
        refused[code] += call.is_write
        return code

    proxy.refuse = refuse
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(2.5))
    settles(site, *NODES)
    set_load(site, 0.5)
    settles(site, "harbor", cordoned=["market", "stadium"])
    delete_plan(site)
    assert site.cordoned() == marked(site) == set()
    assert all(refused[code] for code in (429, 500, 503))


def test_retries_back_off(site, proxy):
    site.add_nodes("harbor")
    proxy.refuse = lambda call: 429 if "/services/" in call.path else None
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5, nodes=["harbor"]))

    def tries():
        return [call.at for call in proxy.writes() if "/services/" in call.path]

    eventually(lambda: len(tries()) >= 5)
    pauses = [later - earlier for earlier, later in itertools.pairwise(tries()[:5])]
    assert sum(pauses) > 1
    proxy.refuse = lambda call: None
    settles(site, "harbor")


class TestOnAClusterOfItsOwn:
    """It has no Gateway API CRDs, so the ConfigMap alone serves."""

    @pytest.fixture
    def cluster(self):
        # In haste, Kubernetes would take the Nodes for dead while its API server is away.
        with temporary_cluster(default_timings=True) as own:
            own.install_crds()
            yield own

    def test_a_restart_in_the_middle_of_a_rollout(self, cluster, site, safety):
        site.add_nodes(*NODES)
        operator = site.start_operator()
        site.apply(plans.spec(0.5, models=[plans.model(pod_annotations={"start-time": "3s"})]))
        settles(site, "harbor", cordoned=["market", "stadium"])
        first = pod_ids(site)

        set_load(site, 1.5)
        eventually(lambda: "market" in site.scaled_up()[MODEL])
        cluster.kill_api_server()
        # For longer than the operator may lead without renewing its Lease.
        eventually(lambda: operator.scrape().value("leader") == 0)
        assert operator.get("/healthz").ok
        cluster.start_api_server()

        settles(site, "harbor", "market", cordoned=["stadium"])
        set_load(site, 0.5)
        settles(site, "harbor", cordoned=["market", "stadium"])
        assert shares(site) == {(STATION, MODEL): {"harbor": 1}}
        assert pod_ids(site) == first
        delete_plan(site)
        assert site.cordoned() == marked(site) == set()


def test_a_plan_is_not_ready_before_its_routes_are_written(site, proxy):
    site.add_nodes(*NODES)
    proxy.stall = lambda call: call.is_write and "/httproutes/" in call.path
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5))

    def waits():
        ready = site.condition("Ready")
        if ready.get("status") == "True":
            pytest.fail("it is Ready with no route")
        assert ready.get("message") == "waiting for its weights to be written"

    eventually(waits)
    proxy.stall = lambda _: False
    settles(site, "harbor")
