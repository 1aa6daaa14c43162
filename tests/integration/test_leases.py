"""A Node's Lease is late long before the Node is NotReady."""

import time

from tests import plans
from tests.cluster.api import is_ready
from tests.integration.support.background import Background
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    had_its_chance,
    node_is,
    pod_ids,
    settles,
    weights_go_to,
)
from tests.plans import MODEL, NODES


class LateLeases(Background):
    """These Nodes' Leases stop. Their status is still posted, so that they stay Ready."""

    def __init__(self, site, *edge_nodes):
        self._site, self._edge_nodes = site, edge_nodes

    def __enter__(self):
        for name in self._edge_nodes:
            self._site.set_kubelet(name, running=False)
        return super().__enter__()

    def __exit__(self, *error):
        for name in self._edge_nodes:
            self._site.set_kubelet(name, running=True)
        super().__exit__(*error)

    def tick(self):
        ready = {"type": "Ready", "status": "True", "lastHeartbeatTime": plans.stamp(time.time())}
        for name in map(self._site.node_name, self._edge_nodes):
            self._site.api.patch("nodes", f"{name}/status", {"status": {"conditions": [ready]}})


def test_a_silent_node_loses_its_weight_and_is_replaced_but_keeps_its_pod(site):
    site.add_nodes(*NODES)
    operator = site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market")
    pod = pod_ids(site)[MODEL, "harbor"]

    with LateLeases(site, "harbor"):
        weights_go_to(site, "market", "stadium")
        node_is(site, "harbor", "Unusable", "LeaseLate")
        had_its_chance(site, operator)
        assert is_ready(site.node("harbor"))
        assert pod_ids(site)[MODEL, "harbor"] == pod
        assert "harbor" in site.scaled_up()[MODEL]
    settles(site, "harbor", "market")
    assert pod_ids(site)[MODEL, "harbor"] == pod


def test_a_new_process_gives_a_silent_node_no_weight_back(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market")

    with LateLeases(site, "harbor"):
        weights_go_to(site, "market", "stadium")
        operator.kill()
        routes = site.api.list("httproutes")
        # It may have ended between writing the weights and writing its status.
        site.api.patch("placementplans", "plan/status", {"status": {"nodes": None}})
        had_its_chance(site, site.start_operator())
        node_is(site, "harbor", "Unusable", "LeaseLate")
        assert site.api.list("httproutes") == routes
    settles(site, "harbor", "market")


def test_leases_that_go_late_together_move_nothing(site, safety):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    before = site.api.list("httproutes"), pod_ids(site)

    with LateLeases(site, "harbor", "market"):
        had_its_chance(site, operator, seconds=25)
    had_its_chance(site, operator)
    assert (site.api.list("httproutes"), pod_ids(site)) == before
    assert site.cordoned() == {"stadium"}
