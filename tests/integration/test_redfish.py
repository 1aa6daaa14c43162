"""Powering off through Redfish, against sushy-emulator with a password and verified TLS."""

import pytest

from tests import plans
from tests.cluster.processes import eventually, loopback_certificate
from tests.integration.support.views import (
    delete_plan,
    marked,
    node_is,
    set_load,
    settles,
    weights_go_to,
)
from tests.plans import IDLE_WATTS, NODES

pytestmark = pytest.mark.usefixtures("safety")


def test_idle_machines_are_powered_off_woken_when_needed_and_given_back_on(site, redfish):
    redfish.add(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, **plans.POWER_OFF))

    def saved_only_what_is_off():
        saved = operator.scrape().by("edge_node", "node_saved_power_watts")
        confirmed = {name for name, watts in saved.items() if watts}
        if any(map(redfish.has_power, confirmed)):
            pytest.fail(f"a saving was claimed for a machine that is on: {saved}")
        assert saved == {"harbor": 0, "market": IDLE_WATTS, "stadium": IDLE_WATTS}

    eventually(saved_only_what_is_off)
    node_is(site, "stadium", "Off", "NotNeeded")
    eventually(lambda: operator.scrape().value("node_saved_energy_joules_total") > IDLE_WATTS)
    eventually(lambda: redfish.off() == {"market", "stadium"})

    set_load(site, 1.5)
    settles(site, "harbor", "market", cordoned=["stadium"])
    assert redfish.off() == marked(site) == {"stadium"}

    delete_plan(site)
    eventually(lambda: redfish.off() == set())
    assert site.cordoned() == marked(site) == set()
    assert "harbor" not in dict(redfish.switched)


def test_a_wrong_password_or_an_untrusted_certificate_powers_nothing_off(site, redfish, tmp_path):
    redfish.add("harbor", "market")
    redfish.write_secret(password="wrong")
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=NODES[:2], **plans.POWER_OFF))
    assert "401" in node_is(site, "market", "Idle", "PowerDriverError")["message"]

    stranger = loopback_certificate(tmp_path, "stranger").authority
    redfish.write_secret(**{"ca.crt": stranger.read_text()})
    eventually(lambda: "TLS certificate" in site.node_status("market")["message"])
    assert site.status()["summary"]["savedWatts"] == 0
    assert redfish.switched == []

    redfish.write_secret()
    node_is(site, "market", "Off")


def test_a_bmc_that_hangs_holds_nothing_else_up_and_strands_no_node(site, redfish):
    redfish.add("harbor", "market")
    site.add_nodes("stadium")
    operator = site.start_operator()
    spec = plans.spec(0.5, **plans.POWER_OFF)
    spec["edgeNodes"][1]["bootTime"] = "15s"
    spec["edgeNodes"][2]["peakWatts"] += 1000  # It has no driver, and would be used first.
    site.apply(spec)
    node_is(site, "market", "Off")
    eventually(lambda: redfish.off() == {"market"})

    redfish.hang(True)
    set_load(site, 1.5)
    node_is(site, "market", "Unusable", "WakeFailed")
    settles(site, "harbor", "stadium")
    eventually(lambda: "did not answer" in site.node_status("market")["message"])
    metrics = operator.scrape()
    assert metrics.value("node_wake_failed", edge_node="market") == 1
    assert metrics.value("node_saved_power_watts") == 0
    assert operator.get("/healthz").ok

    redfish.hang(False)
    weights_go_to(site, "harbor", "market")
    delete_plan(site)
    assert redfish.off() == site.cordoned() == marked(site) == set()
