"""The cluster follows a forecast, slot by slot."""

import time

import pytest
from pytest import approx

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.processes import PATIENCE, eventually
from tests.cluster.site import pair
from tests.integration.support.views import (
    begins_to_drain,
    has_event,
    has_looked,
    pod_ids,
    route_shares,
    settles,
    shares,
)
from tests.plans import IDLE_WATTS, MODEL, NODES, STATION

pytestmark = pytest.mark.usefixtures("safety")


def test_rising_and_falling_demand(site, clock):
    loads, slot, start = [0.5, 1.5, 2.5, 1.5, 0.5], 15, clock.began
    site.add_nodes(*NODES)
    operator = site.start_operator(command=clock.command)
    # A short start and drain leave most of each slot steady, to be looked at.
    pace = {"models": [plans.model(startTime="2s")], "rollout": {"drainTime": "1s"}}
    site.apply(plans.spec(loads[0], slot=slot, start=start, **pace))
    settles(site, "harbor")
    first_pod = pod_ids(site)[MODEL, "harbor"]
    site.edit(forecast=plans.forecast(*loads, slot=slot, start=start))

    for index, load in enumerate(loads):
        served = {name: min(load - rank, 1) for rank, name in enumerate(NODES) if load > rank}
        begins = start + index * slot
        clock.run_until(begins - 1)
        has_looked(site, operator, clock)
        clock.run_until(begins + 1)
        begins_to_drain(site, operator, clock, *served)
        clock.run_until(begins + slot / 3)
        used = NODES[: min(index, 2) + 1]
        eventually(_slot_check(site, operator, clock, index, served, used))

    assert pod_ids(site) == {(MODEL, "harbor"): first_pod}
    metrics = operator.scrape()
    assert metrics.value("model_loads_total") == 3
    assert metrics.value("late_slots_total") == metrics.value("reconcile_errors_total") == 0
    # A cordoned node still draws idle power, so nothing was saved; but it could have been.
    assert metrics.value("node_saved_energy_joules_total") == 0
    idle_slots = metrics.value("node_savable_energy_joules_total") / IDLE_WATTS / slot
    assert 3 < idle_slots < 2 * (clock.now() - start) / slot
    joules = metrics.value("node_energy_joules_total")
    assert joules == approx(metrics.value("node_all_on_energy_joules_total"))
    assert joules > 3 * IDLE_WATTS * slot * 4
    has_event(site, "PlacementChanged", "slot 2 loads detector on stadium")
    has_event(site, "PlacementChanged", "slot 4 unloads detector on market")


def _slot_check(site, operator, clock, index, served, used):
    """`served` is the load on each node that is on."""
    on, idle = set(served), set(NODES) - set(served)
    utilization = {name: plans.COMPUTE_LIMIT * served.get(name, 0) for name in NODES}
    watts = {
        name: IDLE_WATTS + (plans.peak_watts(rank) - IDLE_WATTS) * utilization[name]
        for rank, name in enumerate(NODES)
    }
    split = {name: load / sum(served.values()) for name, load in served.items()}

    def check():
        status = site.status()
        assert status["slot"]["index"] == index
        assert site.condition("Ready")["status"] == "True"
        states = {node["name"]: node["state"] for node in status["nodes"]}
        assert states == {name: "On" if name in on else "Cordoned" for name in NODES}
        assert site.model_status(MODEL)["readyNodes"] == sorted(on)
        assert status["summary"]["nodesOn"] == f"{len(on)}/3"

        replicas = {key: item["spec"]["replicas"] for key, item in site.deployments().items()}
        assert replicas == {(MODEL, name): int(name in on) for name in used}
        pods = {pod["spec"].get("nodeName"): is_ready(pod) for pod in site.pods()}
        assert pods == {site.node_name(name): True for name in on}
        assert site.cordoned() == idle
        for published in (shares(site), route_shares(site)):
            assert published == {(STATION, MODEL): approx(split, abs=0.002)}

        metrics = operator.scrape()
        assert metrics.value("slot_index") == index
        assert metrics.value("nodes_on") == metrics.value("model_ready_replicas") == len(on)
        assert metrics.by("edge_node", "node_utilization_ratio") == approx(utilization, abs=1e-3)
        assert metrics.by("edge_node", "node_power_watts") == approx(watts, abs=0.5)
        assert metrics.value("node_savable_power_watts") == IDLE_WATTS * len(idle)
        assert metrics.value("node_saved_power_watts") == 0
        assert metrics.value("model_latency_seconds") == approx(0.010)
        assert metrics.value("model_target_latency_seconds") == approx(0.050)
        assert metrics.value("model_cloud_share_ratio") == 0
        assert metrics.value("objective", term="node_on") == IDLE_WATTS * len(on)
        assert metrics.value("objective") == approx(status["slot"]["cost"], abs=0.01)
        assert 0 <= metrics.value("solve_gap_ratio") < 1
        assert metrics.value("solve_duration_seconds") >= 0
        assert metrics.value("last_reconcile_timestamp_seconds") > clock.now() - 15

    return check


def test_a_late_start_catches_up_and_the_next_placement_serves_when_its_slot_begins(
    site, safety, clock
):
    slot, pod_start = 20, 2
    site.add_nodes(*NODES)
    operator = site.start_operator(command=clock.command)
    start = clock.began - 3 * slot
    slow = plans.model(pod_annotations={"start-time": f"{pod_start}s"})
    site.apply(plans.spec(2.5, 2.5, 2.5, 0.5, 0.5, 1.5, slot=slot, start=start, models=[slow]))
    site.kubectl("wait", "--for=condition=Ready", "placementplan/plan", f"--timeout={PATIENCE}s")
    assert site.status()["slot"]["index"] == 3
    assert site.scaled_up() == {MODEL: {"harbor"}}

    begins = start + 5 * slot
    clock.run_until(begins - slot / 2)
    has_looked(site, operator, clock)
    assert set(site.deployments()) == {(MODEL, "harbor")}
    assert {pair(c.item) for c in safety.changes("pods") if c.item} == {(MODEL, "harbor")}

    # The last moment at which the pod can be made and still be Ready in time.
    clock.run_until(begins - pod_start)
    eventually(lambda: site.serving() == {MODEL: {"harbor", "market"}})
    eventually(lambda: site.status()["slot"]["index"] == 4)

    clock.run_until(begins + 1)
    eventually(lambda: site.status()["slot"]["index"] == 5)
    settles(site, "harbor", "market")


def test_a_slot_in_which_nothing_changes_writes_only_status_and_the_lease(site, proxy):
    site.add_nodes(*NODES)
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(1.5, slot=5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    quiet = site.status()["slot"]["index"] + 1
    eventually(lambda: site.status()["slot"]["index"] >= quiet)
    since = time.time()
    eventually(lambda: site.status()["slot"]["index"] >= quiet + 3)
    assert proxy.writes(since)
    assert [call for call in proxy.writes(since) if not call.is_bookkeeping] == []
