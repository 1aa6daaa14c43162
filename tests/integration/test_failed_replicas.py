"""A replacement that never becomes Ready leaves the old replica serving."""

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import has_event, pod_ids, route_shares, settles
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")
# Long enough for a sound pod on a busy machine.
IMPATIENT = {"drainTime": "1s", "readyTimeout": "12s"}


def test_the_pair_is_avoided_for_a_while_even_through_a_restart(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    models = [plans.model(pod_annotations={"held": site.node_name("market")})]
    site.apply(plans.spec(0.5, models=models, rollout=IMPATIENT))
    settles(site, "harbor")

    site.kubectl("cordon", site.node_name("harbor"))
    eventually(lambda: "market" in site.scaled_up()[MODEL])
    assert route_shares(site) == {(STATION, MODEL): {"harbor": 1}}
    settles(site, "stadium", cordoned=["harbor", "market"])
    (avoided,) = site.status()["avoided"]
    assert (avoided["model"], avoided["edgeNode"]) == (MODEL, "market")
    assert "detector on market" in site.condition("Degraded")["message"]
    has_event(site, "PairAvoided", "detector on market")

    assert operator.terminate() == 0
    site.start_operator()
    site.edit(headroom=1.1)
    settles(site, "stadium", cordoned=["harbor", "market"])
    assert site.status()["avoided"] == [avoided]


def test_an_image_that_cannot_be_pulled_anywhere(site):
    site.add_nodes("harbor", "market")
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor", "market"], rollout=IMPATIENT))
    settles(site, "harbor")
    old = pod_ids(site)

    site.edit(models=[plans.model(image="example.invalid/broken:2")])
    eventually(lambda: len(site.status()["avoided"]) == 2)
    assert all("ImagePullBackOff" in entry["message"] for entry in site.status()["avoided"])
    assert site.condition("Ready")["status"] == "False"
    assert site.serving() == {MODEL: {"harbor"}}
    assert route_shares(site) == {(STATION, MODEL): {"harbor": 1}}

    # Going back is tried at once, and keeps the pod that served throughout.
    site.edit(models=[plans.model()])
    settles(site, "harbor")
    assert pod_ids(site) == old
    assert site.status()["avoided"] == []
