"""Two plans that claim one Node: the first keeps it, and the second is told."""

from tests import plans
from tests.integration.support.views import delete_plan, had_its_chance, has_event, node_is, settles
from tests.plans import NODES


def test_the_first_plan_keeps_a_node_through_a_restart_and_until_it_is_deleted(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    # The second comes first by name, and would like best the node that the first leaves idle.
    site.apply(plans.spec(0.5, nodes=["harbor", "market"]), name="older")
    settles(site, "harbor", cordoned=["market"], name="older")
    site.apply(plans.spec(0.5, nodes=["market", "harbor", "stadium"]), name="newer")

    def second_is_told():
        settles(site, "stadium", cordoned=["market"], name="newer")
        for name in ("harbor", "market"):
            entry = node_is(site, name, "Unusable", "ClaimedByOtherPlan", name="newer")
            assert f"{site.name}/older" in entry["message"]
        assert site.condition("Degraded", "newer")["reason"] == "ClaimedByOtherPlan"
        assert not site.condition("Degraded", "older")

    second_is_told()
    has_event(site, "ClaimedByOtherPlan", "older")
    assert operator.terminate() == 0
    had_its_chance(site, site.start_operator())
    second_is_told()

    delete_plan(site, "older")
    settles(site, "market", cordoned=["harbor", "stadium"], name="newer")
