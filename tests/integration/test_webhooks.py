"""A write that fails or hangs holds up no other, and no later pass."""

import time

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    delete_plan,
    had_its_chance,
    not_ready_because,
    patched_operator,
    route_shares,
    set_load,
    settles,
    shares,
    weights_go_to,
)
from tests.integration.support.webhooks import WEBHOOK, webhook_down
from tests.plans import MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")

# A `command` for an operator that waits for ever on a request, so that one can hang for good.
NO_TIMEOUT = patched_operator(
    "import aiohttp; from edgewatt.cluster import client",
    "assert client.REQUEST_SECONDS and client._TIMEOUT",
    "client.REQUEST_SECONDS, client._TIMEOUT = 3600, aiohttp.ClientTimeout()",
)


def _real_writes(proxy, plural):
    return [c for c in proxy.writes() if f"/{plural}/" in c.path and not c.is_dry_run]


@pytest.mark.parametrize("hangs", [False, True])
def test_weights_follow_a_dead_node_across_a_restart_and_an_edit(site, hangs):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market")

    with webhook_down(site, "deployments", hangs=hangs):
        assert operator.terminate() == 0
        set_load(site, 1.6)
        site.start_operator()
        site.set_kubelet("harbor", running=False)
        weights_go_to(site, "market")
        assert WEBHOOK in not_ready_because(site, "WriteRefused")["message"]
    eventually(lambda: site.serving() == {MODEL: {"market", "stadium"}})
    weights_go_to(site, "market", "stadium")


def test_a_template_that_got_no_verdict_is_judged_later(site, proxy):
    site.add_nodes("harbor")
    proxy.refuse = lambda call: 500 if call.is_dry_run else None
    site.start_operator(server=proxy.address)
    model = plans.model()
    model["template"]["spec"]["containers"][0]["name"] = "Not_A_Name"
    site.apply(plans.spec(0.5, nodes=["harbor"], models=[model]))
    not_ready_because(site, "WriteRefused")
    proxy.refuse = lambda call: None
    assert "Not_A_Name" in not_ready_because(site, "InvalidSpec")["message"]


@pytest.mark.parametrize("part", ["/deployments/", "/events", "/status", "/nodes/", "-routing"])
def test_weights_do_not_wait_for_a_write_that_never_ends(site, proxy, part):
    site.add_nodes(*NODES)
    site.start_operator(server=proxy.address, command=NO_TIMEOUT)
    site.apply(plans.spec(2.5))
    settles(site, *NODES)

    def stall(call):
        return call.is_write and part in call.path

    proxy.stall = stall
    since = time.time()
    if part == "/deployments/":  # the dry run of an edit would hang first
        site.kubectl("scale", "deployments", "--all", "--replicas=2")
    else:
        set_load(site, 1.5)
    eventually(lambda: any(map(stall, proxy.writes(since))))
    site.api.delete("nodes", site.node_name("harbor"))
    eventually(lambda: "harbor" not in route_shares(site)[STATION, MODEL])


def test_a_replica_whose_stop_is_in_flight_gets_no_weight(site, proxy):
    site.add_nodes(*NODES[:2])
    operator = site.start_operator(server=proxy.address, command=NO_TIMEOUT)
    site.apply(plans.spec(1.5, nodes=NODES[:2]))
    settles(site, "harbor", "market")
    before = len(_real_writes(proxy, "deployments"))

    def is_stop(call):
        return call.is_write and call.body == {"spec": {"replicas": 0}}

    proxy.stall = is_stop
    set_load(site, 0.5)
    eventually(lambda: any(map(is_stop, _real_writes(proxy, "deployments")[before:])))
    set_load(site, 1.5)
    eventually(lambda: site.model_status(MODEL)["nodes"] == ["harbor", "market"])
    had_its_chance(site, operator)
    assert shares(site) == {(STATION, MODEL): {"harbor": 1}}
    assert site.cordoned() == set()


@pytest.mark.parametrize("hangs", [False, True])
def test_a_replica_that_could_not_be_stopped_serves_again(site, hangs):
    site.add_nodes(*NODES[:2])
    site.start_operator()
    site.apply(plans.spec(1.5, nodes=NODES[:2]))
    settles(site, "harbor", "market")
    with webhook_down(site, "deployments", hangs=hangs):
        set_load(site, 0.5)
        weights_go_to(site, "harbor")
        not_ready_because(site, "WriteRefused")
        site.api.delete("nodes", site.node_name("harbor"))
        weights_go_to(site, "market")


def test_no_write_follows_the_plans_deletion(site, proxy):
    site.add_nodes(*NODES)
    proxy.refuse = lambda call: 503 if call.is_write and "/services/" in call.path else None
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(2.5))
    not_ready_because(site, "WriteRefused")
    delete_plan(site)
    tries = len(_real_writes(proxy, "services"))
    proxy.refuse = lambda call: None
    site.apply(plans.spec(0.5, mode="Preview"), "other")
    site.wait_for("Ready", name="other")
    assert len(_real_writes(proxy, "services")) == tries
    assert site.api.list("services") == []


@pytest.mark.parametrize("plural", ["deployments", "httproutes"])
def test_a_start_or_a_weight_in_flight_keeps_its_node_open(site, proxy, plural):
    site.add_nodes(*NODES[:2])
    operator = site.start_operator(server=proxy.address, command=NO_TIMEOUT)
    site.apply(plans.spec(0.5, nodes=NODES[:2]))
    settles(site, "harbor", cordoned=["market"])

    def for_market(call):
        real = call.is_write and not call.is_dry_run
        return real and f"/{plural}/" in call.path and "market" in str(call.body)

    proxy.stall = for_market
    set_load(site, 1.5)
    eventually(lambda: any(map(for_market, proxy.calls)))
    set_load(site, 0.5)
    eventually(lambda: site.model_status(MODEL)["nodes"] == ["harbor"])
    had_its_chance(site, operator)
    assert site.cordoned() == set()
