"""Preview, AllOn and suspend."""

import time

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    had_its_chance,
    marked,
    node_is,
    not_ready_because,
    set_load,
    settles,
    solver_processes,
)
from tests.plans import IDLE_WATTS, MODEL, NODES

pytestmark = pytest.mark.usefixtures("safety")


def _changes(proxy, since):
    calls = proxy.writes(since)
    return [
        (call.method, call.path)
        for call in calls
        if not (call.is_bookkeeping or call.is_dry_run or "/events" in call.path)
    ]


def test_preview_fills_status_and_metrics_and_changes_nothing_else(site, proxy):
    site.add_nodes(*NODES)
    operator = site.start_operator(server=proxy.address)
    site.apply(plans.spec(1.5, mode="Preview", models=[plans.model(template={})]))
    assert site.wait_for("Ready")["reason"] == "Previewed"
    assert site.model_status(MODEL)["nodes"] == ["harbor", "market"]
    metrics = operator.scrape()
    assert metrics.value("nodes_on") == 2
    assert metrics.value("node_savable_power_watts") == IDLE_WATTS
    assert metrics.value("node_saved_power_watts") == 0
    had_its_chance(site, operator)
    assert _changes(proxy, since=0) == []

    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    site.apply(plans.spec(0.5, mode="Preview"))
    eventually(lambda: site.model_status(MODEL)["nodes"] == ["harbor"])
    had_its_chance(site, operator)
    assert site.serving() == {MODEL: {"harbor", "market"}}
    assert site.cordoned() == {"stadium"}


def test_suspend_freezes_things_as_they_are(site, proxy):
    site.add_nodes(*NODES)
    operator = site.start_operator(server=proxy.address)
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])

    site.edit(suspend=True)
    not_ready_because(site, "Suspended")
    since = time.time()
    for load in (2.5, 0.5):
        set_load(site, load)
        not_ready_because(site, "Suspended")
        had_its_chance(site, operator)
    assert _changes(proxy, since) == []

    site.edit(suspend=False)
    settles(site, "harbor", cordoned=["market", "stadium"])


def test_all_on_wakes_everything_with_no_solver_and_no_forecast(site, metal3):
    metal3.add(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    eventually(lambda: metal3.off() == {"market", "stadium"})
    assert solver_processes(operator)
    assert operator.terminate() == 0

    site.edit(mode="AllOn", forecast={"start": plans.stamp(time.time() + 86400)})
    operator = site.start_operator()
    settles(site, *NODES, cordoned=[])
    node_is(site, "stadium", "On", "AllOn")
    assert metal3.off() == marked(site) == set()
    assert not solver_processes(operator)
