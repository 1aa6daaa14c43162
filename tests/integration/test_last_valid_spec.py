"""A new process that finds the spec invalid goes on with the last valid one, as the old did."""

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    had_its_chance,
    not_ready_because,
    pod_ids,
    route_shares,
    set_load,
    settles,
)
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")


def _typo_in_the_demand():
    spec = plans.spec(1.5)
    spec["forecast"]["demand"][0]["model"] = "detektor"
    return spec


def _typo_in_the_template():
    spec = plans.spec(1.5)
    spec["models"][0]["template"]["spec"]["containers"][0]["imagePullPolicy"] = "Allways"
    return spec


def _kept(site):
    return [item["revision"] for item in site.api.list("controllerrevisions")]


@pytest.mark.parametrize("invalid", [_typo_in_the_demand, _typo_in_the_template])
def test_weights_follow_a_dead_node_after_a_restart(site, invalid):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market")
    eventually(lambda: _kept(site) == [1])
    site.apply(invalid())
    not_ready_because(site, "InvalidSpec")

    assert operator.terminate() == 0
    site.start_operator()
    site.set_kubelet("harbor", running=False)
    eventually(lambda: route_shares(site) == {(STATION, MODEL): {"market": 0.5, "stadium": 0.5}})
    not_ready_because(site, "InvalidSpec")


def test_one_copy_is_kept_and_none_of_a_preview_or_while_suspended(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    for frozen in ({"mode": "Preview"}, {"suspend": True}):
        site.apply(plans.spec(0.5, **frozen))
        eventually(site.status)
        had_its_chance(site, operator, seconds=0)
        assert _kept(site) == []
    site.apply(plans.spec(0.5))
    eventually(lambda: _kept(site) == [3])
    set_load(site, 1.5)
    eventually(lambda: _kept(site) == [4])


def test_a_spoilt_copy_is_not_acted_on(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market")
    (copy,) = eventually(lambda: site.api.list("controllerrevisions"))
    assert operator.terminate() == 0
    running = pod_ids(site)

    site.api.delete("controllerrevisions", copy["metadata"]["name"])
    del copy["metadata"]["resourceVersion"]
    site.api.create("controllerrevisions", copy | {"data": {"version": 1, "spec": "spoilt"}})
    site.apply(_typo_in_the_demand())
    had_its_chance(site, site.start_operator())
    not_ready_because(site, "InvalidSpec")
    assert pod_ids(site) == running


def test_an_older_role_keeps_no_copy_and_serves(site):
    site.add_nodes(*NODES)
    site.install()
    site.installation.revoke("controllerrevisions", "list", "create", "delete")
    site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    assert _kept(site) == []
