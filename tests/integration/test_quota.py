"""A ResourceQuota with no room for the overlap of a move."""

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    add_cloud_service,
    make_harbor_expensive,
    not_ready_because,
    pod_ids,
    route_shares,
    set_load,
    set_quota,
    settles,
)
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")


def _serve(site, gpus, load=0.5, on=("harbor",), **model):
    site.add_nodes(*NODES)
    set_quota(site, gpus)
    site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(load, models=[plans.model(**model)]))
    settles(site, *on)


def test_a_lone_replica_stays_where_it_serves_until_the_quota_grows(site):
    _serve(site, gpus=1)
    before = pod_ids(site)
    make_harbor_expensive(site)
    eventually(lambda: site.condition("Degraded").get("reason") == "QuotaFull")
    assert "exceeded quota: gpus" in site.condition("Degraded")["message"]
    settles(site, "harbor", cordoned=["market", "stadium"])
    assert (pod_ids(site), site.status()["avoided"]) == (before, [])

    set_quota(site, 2)
    settles(site, "market", cordoned=["harbor", "stadium"])


def test_the_cloud_stands_in_for_the_time_of_the_move(site):
    add_cloud_service(site)
    _serve(site, gpus=1, cloudBackend={"name": "cloud"})
    make_harbor_expensive(site)
    settles(site, "market", cordoned=["harbor", "stadium"])


def test_a_replica_that_can_be_spared_goes_first(site):
    _serve(site, gpus=2, load=1.2, on=["harbor", "market"])
    make_harbor_expensive(site)
    settles(site, "market", "stadium", cordoned=["harbor"])


def test_demand_beyond_the_quota_is_named_and_served_by_what_there_is(site):
    _serve(site, gpus=1)
    set_load(site, 1.3)
    assert "exceeded quota" in not_ready_because(site, "ReplicaRefused")["message"]
    assert route_shares(site) == {(STATION, MODEL): {"harbor": 1}}
    assert site.node_status("harbor")["utilization"] == pytest.approx(1.3 * plans.COMPUTE_LIMIT)
    set_quota(site, 2)
    settles(site, "harbor", "market")
    assert site.status()["avoided"] == []
