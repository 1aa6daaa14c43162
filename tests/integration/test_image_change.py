"""A new image never takes a model below its minReplicas, and never overfills a GPU."""

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    add_cloud_service,
    had_its_chance,
    not_ready_because,
    pod_ids,
    route_shares,
    settles,
    weighted,
)
from tests.plans import MODEL, STATION

pytestmark = pytest.mark.usefixtures("safety")
NEW = "example.invalid/server:2"


def _runs_the_new_image(site, *edge_nodes):
    def images():
        return {(pod["spec"]["containers"][0]["image"], is_ready(pod)) for pod in site.pods()}

    eventually(lambda: images() == {(NEW, True)})
    settles(site, *edge_nodes)


def _model(**fields):
    return plans.model(pod_annotations={"start-time": "1s"}, **fields)


def test_with_a_spare_share_it_is_rolled_out_in_place(site):
    site.add_nodes("harbor", "market")
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor", "market"], models=[_model()]))
    settles(site, "harbor")
    site.edit(models=[_model(image=NEW)])
    _runs_the_new_image(site, "harbor")
    assert set(site.deployments()) == {(MODEL, "harbor")}


@pytest.mark.parametrize(("shares", "memory"), [(1, 1000), (4, 9000)], ids=["shares", "memory"])
def test_with_no_room_it_bridges_through_a_spare_node(site, safety, shares, memory):
    site.add_nodes(*plans.NODES, resources={GPU: shares})
    site.start_operator()
    site.apply(plans.spec(0.5, models=[_model(minReplicas=2, memoryMB=memory)]))
    settles(site, "harbor", "market", cordoned=["stadium"])

    site.edit(models=[_model(minReplicas=2, memoryMB=memory, image=NEW)])
    _runs_the_new_image(site, "harbor", "market")
    eventually(lambda: site.cordoned() == {"stadium"})
    assert (MODEL, "stadium") in site.deployments()
    nodes = {}
    for change in safety.finish():
        if change.plural == "pods":
            nodes[change.name] = change.item and change.item["spec"].get("nodeName")
            taken = list(filter(None, nodes.values()))
            assert len(taken) == len(set(taken)), "two pods shared a GPU"


def test_with_no_spare_node_it_waits_until_a_cloud_back_end_can_stand_in(site, safety):
    site.add_nodes("harbor", resources={GPU: 1})
    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor"], models=[_model()]))
    settles(site, "harbor")
    old = pod_ids(site)

    site.edit(models=[_model(image=NEW)])
    message = not_ready_because(site, "RolloutBlocked")["message"]
    assert "harbor" in message
    assert "cloudBackend" in message
    had_its_chance(site, operator)
    assert pod_ids(site) == old
    assert operator.scrape().value("rollout_stuck") == 1

    add_cloud_service(site)
    site.edit(models=[_model(image=NEW, cloudBackend={"name": "cloud"})])
    _runs_the_new_image(site, "harbor")
    assert route_shares(site) == {(STATION, MODEL): {"harbor": 1}}
    rules = [change.item["spec"]["rules"][0] for change in safety.changes("httproutes")]
    assert all(map(weighted, rules))
    assert ["cloud"] in [list(weighted(rule)) for rule in rules]
