"""Other people's pods and DaemonSets are followed by watches, which cost a pass nothing."""

import asyncio

from edgewatt.cluster.client import connect
from edgewatt.cluster.neighbours import Neighbours
from edgewatt.cluster.settings import Settings
from tests import plans
from tests.cluster.base import GPU
from tests.cluster.processes import PATIENCE, eventually
from tests.integration.support.views import (
    FOREIGN_POD,
    WITHOUT_RESYNC,
    apply_daemon_set,
    had_its_chance,
    node_is,
    run_foreign_pod,
    settles,
)
from tests.plans import NODES

ALL_SHARES = {"resources": {"limits": {GPU: "4"}}}


def _pod_lists(proxy):
    return [call for call in proxy.calls if call.path == "/api/v1/pods" and not call.is_watch]


def _follows_a_pod_that_takes_the_gpu(site):
    site.add_nodes(*NODES)
    run_foreign_pod(site, "harbor", **ALL_SHARES)
    site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(0.5))
    settles(site, "market")
    site.api.delete("pods", FOREIGN_POD)
    settles(site, "harbor")


def test_a_pod_that_leaves_wakes_the_plan(site):
    _follows_a_pod_that_takes_the_gpu(site)


def test_an_older_role_is_served_by_lists(site):
    site.install()
    site.installation.revoke("pods", "watch")
    site.installation.revoke("daemonsets", "list", "watch")
    site.installation.revoke("poddisruptionbudgets", "list", "watch")
    _follows_a_pod_that_takes_the_gpu(site)


def test_a_sleeper_costs_no_request(site, metal3, proxy):
    metal3.add(*NODES)
    operator = site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    for sleeper in ("market", "stadium"):
        node_is(site, sleeper, "Off")
    eventually(lambda: all(site.node(name)["spec"].get("taints", [])[1:] for name in NODES[1:]))
    had_its_chance(site, operator)
    lists = len(_pod_lists(proxy))
    had_its_chance(site, operator)
    assert len(_pod_lists(proxy)) == lists > 0


def test_a_power_off_does_not_go_by_a_watch_that_is_behind(site, metal3, proxy):
    metal3.add(*NODES[:2])
    proxy.stall = lambda call: call.is_watch and call.path == "/api/v1/pods"
    operator = site.start_operator(server=proxy.address)
    site.apply(plans.first_is_best(plans.spec(1.5, nodes=NODES[:2], **plans.POWER_OFF)))
    settles(site, "harbor", "market")
    run_foreign_pod(site, "market")
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=NODES[:2], **plans.POWER_OFF)))
    eventually(lambda: "closing it as idle" in operator.log and "opening it" in operator.log)
    had_its_chance(site, operator)
    assert metal3.switched == []


def test_a_daemon_set_counts_while_its_rolling_update_is_unfinished(site, monkeypatch):
    site.add_nodes("harbor", "market")
    site.install()
    monkeypatch.setattr(
        "kubernetes.aio.config.kube_config.KUBE_CONFIG_DEFAULT_LOCATION",
        str(site.installation.kubeconfig("reader")),
    )
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)

    async def follow():
        changed = asyncio.Event()
        async with connect() as kube, asyncio.timeout(PATIENCE):
            neighbours = Neighbours(kube, Settings(), changed.set)

            async def updating():
                found = (await neighbours.daemon_sets()).values()
                names = (each.name.partition("/") for each in found if each.updating)
                return {name for namespace, _, name in names if namespace == site.name}

            async def until_updating(*names):
                while await updating() != {*names}:
                    await changed.wait()
                    changed.clear()

            await until_updating()
            for image in ("agent:1", "broken:2"):
                apply_daemon_set(site, "manual", image, strategy="OnDelete")
                apply_daemon_set(site, "rolling", image)
            await until_updating("rolling")
            apply_daemon_set(site, "rolling", "agent:3")
            await until_updating()
            neighbours.close()

    asyncio.run(follow())


def test_what_is_not_the_plans_is_never_fetched_in_bulk(site, proxy):
    site.add_nodes("harbor")
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5, nodes=["harbor"]))
    settles(site, "harbor")
    bulk = [
        call
        for call in proxy.calls
        if call.path.endswith(("/configmaps", "/endpointslices"))
        and "labelSelector" not in call.query
    ]
    assert any(call.is_watch for call in bulk)
    assert all("PartialObjectMetadata" in call.accept for call in bulk)
    assert all(call.query["limit"] == "1" for call in bulk if not call.is_watch)
