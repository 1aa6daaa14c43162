"""A Node that cannot be used is planned around at once, in a slot that has an hour to run."""

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    has_event,
    node_is,
    pods_on,
    route_shares,
    set_ready,
    settles,
    weights_go_to,
)
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")


def test_a_node_that_dies_loses_its_weight_before_its_replacement_is_ready(site):
    site.add_nodes(*NODES)
    site.start_operator(command=WITHOUT_RESYNC)
    held = plans.model(minReplicas=2, pod_annotations={"held": site.node_name("stadium")})
    site.apply(plans.spec(1.5, models=[held]))
    settles(site, "harbor", "market", cordoned=["stadium"])

    site.set_kubelet("harbor", running=False)
    eventually(lambda: not is_ready(site.node("harbor")))
    eventually(lambda: route_shares(site) == {(STATION, MODEL): {"market": 1}})
    node_is(site, "harbor", "Unusable", "NotReady")
    set_ready(site, eventually(lambda: pods_on(site, "stadium"))[0], True)
    site.wait_for("Ready")
    weights_go_to(site, "market", "stadium")
    assert "harbor (NotReady)" in site.condition("Degraded")["message"]
    has_event(site, "NotReady", "harbor")

    site.set_kubelet("harbor", running=True)
    settles(site, "harbor", "market", cordoned=["stadium"])
    assert not site.condition("Degraded")


def test_missing_deleted_and_doubly_labelled_nodes(site):
    site.add_nodes("market", "stadium")
    site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(0.5))
    settles(site, "market", cordoned=["stadium"])
    assert f"{site.node_label}=harbor" in node_is(site, "harbor", "Unusable", "Missing")["message"]

    site.add_nodes("harbor")
    settles(site, "harbor", cordoned=["market", "stadium"])

    site.add_nodes("twin", labels={site.node_label: "harbor"})
    message = node_is(site, "harbor", "Unusable", "DuplicateLabel")["message"]
    assert site.node_name("harbor") in message
    assert site.node_name("twin") in message
    settles(site, "market")

    site.api.delete("nodes", site.node_name("market"))
    node_is(site, "market", "Unusable", "Missing")
    eventually(lambda: route_shares(site) == {(STATION, MODEL): {"stadium": 1}})
    site.wait_for("Ready")
