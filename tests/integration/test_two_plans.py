"""Plans of several tenants on the same machines."""

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.cluster.site import pair
from tests.integration.support.views import (
    delete_plan,
    had_its_chance,
    machine_is,
    node_is,
    set_load,
    settles,
)
from tests.plans import IDLE_WATTS, NODES


@pytest.fixture
def team(site, metal3):
    """A second tenant's namespace, whose plans may not power off."""
    site.add_namespace(name := f"{site.name}-team")
    rbac = {"bareMetalHostNamespaces": [site.name]}
    site.install(watchNamespaces=[site.name, name], grants={"powerOff": [site.name]}, rbac=rbac)
    return site.cluster.api(name)


def _serving(team):
    pods = team.list("pods")
    assert all(map(is_ready, [team.get("placementplans", "plan"), *pods]))
    return sorted(pair(pod)[1] for pod in pods)


def test_whole_cards_are_used_side_by_side_and_a_machine_sleeps_when_no_one_wants_it(
    site, metal3, team, safety
):
    def apply_the_teams(load):
        """By itself it would like `stadium` best. It has the default for idle nodes."""
        raw = plans.with_cards(plans.spec(load, nodes=NODES[::-1], idleNodes=None), 2, 2, 2)
        site.apply(raw, namespace=team.namespace)

    metal3.add(*NODES, resources={GPU: 2})
    operator = site.start_operator()
    site.apply(plans.with_cards(plans.spec(0.5, **plans.POWER_OFF), 2, 2, 2))
    eventually(lambda: metal3.off() == {"market", "stadium"})

    apply_the_teams(0.5)
    eventually(lambda: _serving(team) == ["harbor"])
    both = f"{team.namespace}/plan, {site.name}/plan"
    eventually(lambda: machine_is(site, "harbor", "On")["wantedBy"] == both)
    assert len(metal3.switched) == 2

    def counted_once():
        metrics = operator.scrape()
        # Each plan has half of the idle power that it gives, and its replica's own watts.
        used = (IDLE_WATTS + 140) / 2 + 0.35 * (50 + 60)
        assert metrics.value("node_power_watts") == pytest.approx(used)
        assert metrics.value("node_saved_power_watts") == 120 + 140
        assert machine_is(site, "harbor", "On")["estimatedWatts"] == pytest.approx(used, abs=1)

    eventually(counted_once)

    apply_the_teams(2.5)
    eventually(lambda: _serving(team) == ["harbor", "stadium", "stadium"])
    assert team.namespace in node_is(site, "stadium", "Unusable", "ClaimedByOtherPlan")["message"]
    assert not site.condition("Degraded")
    apply_the_teams(0.5)
    eventually(lambda: _serving(team) == ["harbor"] and metal3.off() == {"market", "stadium"})

    delete_plan(site)
    eventually(lambda: metal3.off() == site.cordoned() == set())


def test_a_shared_card_is_one_plans_only_while_it_has_replicas_there(site):
    site.add_nodes(*NODES[:2])
    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=NODES[:2]), name="older")
    settles(site, "harbor", cordoned=["market"], name="older")
    site.apply(plans.spec(1.5, nodes=NODES[:2]), name="newer")

    def second_is_told():
        settles(site, "market", cordoned=[], name="newer")
        entry = node_is(site, "harbor", "Unusable", "ClaimedByOtherPlan", name="newer")
        assert f"{site.name}/older" in entry["message"]
        eventually(lambda: f"{site.name}/older" in site.condition("Degraded", "newer")["message"])
        assert not site.condition("Degraded", "older")

    second_is_told()
    assert operator.terminate() == 0
    had_its_chance(site, site.start_operator())
    second_is_told()

    set_load(site, 0.5, name="newer")
    delete_plan(site, "older")
    settles(site, "harbor", cordoned=["market"], name="newer")


def test_a_tenant_whose_pods_are_refused_keeps_no_card_from_another(site, metal3, team):
    site.add_nodes("harbor")
    team.create("resourcequotas", {"metadata": {"name": "none"}, "spec": {"hard": {"pods": 0}}})
    eventually(lambda: team.get("resourcequotas", "none")["status"].get("hard"))
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor"], mode="AllOn"), namespace=team.namespace)
    eventually(lambda: team.list("deployments"))
    site.apply(plans.spec(0.5, nodes=["harbor"]))
    settles(site, "harbor")
