"""Surges, in the simulation: what the weights do at once, and when a node is woken."""

import numpy as np
import pytest
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace
from tests import plans
from tests.plans import MODEL, STATION
from tests.unit.plans import EPOCH

SLOT, HOUR = 900, 3600
NODE_MINUTE = 70 * 60  # the requests that fill one node to its limit for a minute
LIVE = {"prometheus": {"query": "rps"}}


def simulate(raw, minutes, history=0):
    """`minutes` has each model's load in each. The plan starts an hour after the `history`."""
    loads = np.array(minutes, float).reshape(len(minutes), len(raw["baseStations"]), -1)
    spec = check_spec(raw)
    simulation = Simulation(machines_for(spec), EPOCH - HOUR, lambda _: 60)
    tenant = simulation.apply(spec)
    tenant.trace = Trace(EPOCH - HOUR - 60 * history, 60, loads * NODE_MINUTE)
    simulation.run_until(EPOCH)
    simulation.ledgers.clear()
    return simulation, tenant


def written(load, **fields):
    raw = plans.spec(load, slot=SLOT, start=EPOCH - HOUR, **plans.POWER_OFF | fields)
    raw["forecast"] |= LIVE
    return raw


def seconds_overloaded(simulation):
    (ledger,) = simulation.ledgers.values()
    return ledger.seconds @ [each.fates.overloaded.any() for each in ledger.outcomes]


def cycles(simulation):
    return sum(each.power_cycles for each in simulation.cluster.machines.values())


def test_a_surge_goes_to_a_replica_with_room_and_back_when_it_is_over():
    raw = written(0.5, models=[plans.model(minReplicas=2)], limits={"compute": 0.7})
    simulation, tenant = simulate(raw, [0.5] * 61 + [1.9] * 4 + [0.5] * 20)
    assert tenant.gateway.published.shares[STATION, MODEL] == {"harbor": 1}
    simulation.run_until(EPOCH + 200)
    shares = tenant.gateway.published.shares[STATION, MODEL]
    assert shares == approx({"harbor": 0.5, "market": 0.5}, abs=0.01)
    assert tenant.status.models[0].shifted
    simulation.run_until(EPOCH + 500)
    assert tenant.gateway.published.shares[STATION, MODEL] == {"harbor": 1}
    assert not tenant.status.models[0].shifted
    assert 0 < seconds_overloaded(simulation) < 45
    assert cycles(simulation) == 0, "what was on could carry it"


@pytest.mark.parametrize(("limits", "limit"), [({"compute": 0.7}, 0.7), ({}, 0.95)])
def test_the_cloud_takes_a_surge_until_a_node_has_booted(limits, limit):
    raw = written(0.5, models=[plans.model(cloudBackend={"name": "cloud"})], limits=limits)
    simulation, tenant = simulate(raw, [0.5] * 61 + [1.9] * 20)
    simulation.run_until(EPOCH + 200)
    assert tenant.status.models[0].cloud_share == approx(1 - limit / (1.9 * 0.7), abs=0.01)
    simulation.run_until(EPOCH + 800)
    assert tenant.status.models[0].cloud_share == 0
    assert seconds_overloaded(simulation) < 75, "the range of the query's rate, and a scrape"


def test_without_a_live_query_nothing_follows_a_surge():
    raw = plans.spec(0.5, slot=SLOT, start=EPOCH - HOUR, models=[plans.model(minReplicas=2)])
    simulation, _ = simulate(raw, [0.5] * 61 + [1.9] * 4 + [0.5] * 20)
    simulation.run_until(EPOCH + 500)
    assert seconds_overloaded(simulation) == approx(240)


def test_noise_about_the_limit_rewrites_no_route():
    noisy = 1.5 * np.random.default_rng(0).uniform(0.92, 1.08, 90)
    simulation, tenant = simulate(written(1.5), noisy)
    before = tenant.gateway.published
    simulation.run_until(EPOCH + 1500, lambda: tenant.gateway.published is not before)
    assert tenant.gateway.published is before


def test_energy_keeps_standbys_on_nodes_that_are_on_anyway_if_demand_is_watched():
    def serving(raw):
        raw["forecast"]["demand"][0]["requests"][0] *= 1.5
        return simulate(raw, [[0.9, 0.6]] * 61)[1].serving()

    fields = {"models": [plans.model("a"), plans.model("b")]}
    assert len(serving(plans.spec(1.2, slot=SLOT, start=EPOCH - HOUR, **fields))) < 4
    assert serving(written(1.2, **fields)) == {(m, n) for m in "ab" for n in ("harbor", "market")}


def test_no_node_is_woken_for_a_burst_like_those_that_were_over_before_a_boot():
    def woken(past, burst):
        # With spare, a second node would be on for such bursts before they came.
        raw = written(0) | {"forecast": {"prometheus": {"query": "rps", "maxOverloadedShare": 1}}}
        simulation, _ = simulate(raw, [*past, *[0.5] * 65, *burst, *[0.5] * 20], len(past))
        simulation.run_until(EPOCH + 900)
        return cycles(simulation)

    calm, spiky = [0.5] * 600, ([0.5] * 29 + [1.4]) * 20
    assert woken(calm, [1.4]) == 1
    assert woken(spiky, [1.4]) == 0
    assert woken(spiky, [1.4] * 10) == 1


def test_nodes_stay_on_for_a_while_when_traffic_stops_dead_unless_it_does_so_daily():
    def nodes_on(past, hours):
        raw = written(0) | {"forecast": LIVE}
        simulation, _ = simulate(raw, [*past, *[1.5] * 60, *[0] * 400], len(past))
        simulation.run_until(EPOCH + hours * HOUR)
        return sum(machine.on for machine in simulation.cluster.machines.values())

    assert nodes_on([1.5] * 1800, hours=2) == 2
    assert nodes_on([1.5] * 1800, hours=5) == 1
    assert nodes_on([1.5] * 420 + [0] * 400 + [1.5] * 980, hours=2) == 1


def test_a_lost_node_is_survived_with_no_boot():
    def failing(**stability):
        raw = written(1.2, stability=stability)
        simulation, tenant = simulate(raw, [1.8] * 90)
        reasons = [node.reason for node in tenant.status.nodes]
        simulation.cluster.machines[min(tenant.serving()).node].lost = True
        simulation.run_until(EPOCH + 900)
        return seconds_overloaded(simulation), reasons

    assert failing()[0] > 300
    seconds, reasons = failing(surviveNodeLoss=True)
    assert seconds < 30
    assert reasons.count("Standby") == 1


def swapping(depot_gops, check):
    """`a` and `b` swap harbor and market, which have one share each. quay cannot reach stadium."""
    nodes = ("harbor", "market", "stadium", "depot")
    models = [plans.model(name, minReplicas=1) for name in "ab"]
    raw = plans.spec(0, 0, slot=SLOT, start=EPOCH - SLOT, nodes=nodes, models=models)
    for node, shares, gops in zip(
        raw["edgeNodes"], (1, 1, 2, 1), (1000, 2000, 4000, depot_gops), strict=True
    ):
        node |= {"gpuShares": shares, "gops": gops}
    raw["edgeNodes"][3] |= {"idleWatts": 5000, "peakWatts": 6000}  # so that it is only a bridge
    far = {"name": "far", "cloudLatencyMs": 40, "latencyMs": {"stadium": 10}}
    del raw["baseStations"][0]["latencyMs"]["stadium"]
    raw["baseStations"].append(far)
    loads = {(STATION, "a"): [0.1, 1.5], (STATION, "b"): [1.5, 0.1]}
    loads |= {("far", name): [0.01, 0.01] for name in "ab"}
    raw["forecast"]["demand"] = [
        plans.forecast(*each, slot=SLOT, pairs=[pair])["demand"][0] for pair, each in loads.items()
    ]
    spec = check_spec(raw)
    simulation = Simulation(machines_for(spec), EPOCH - SLOT, lambda _: 20)
    tenant = simulation.apply(spec)
    simulation.run_until(EPOCH - 400)
    assert {("a", "harbor"), ("b", "market")} <= tenant.serving()
    simulation.run_until(EPOCH + 800, lambda: check(tenant.gateway.in_effect.shares))
    assert {("a", "market"), ("b", "harbor")} <= tenant.serving()


def test_a_replica_gives_way_through_a_bridge_if_a_station_reaches_no_other():
    def quay_is_in_reach(shares):
        assert not any("stadium" in shares[STATION, model] for model in "ab")

    swapping(2000, quay_is_in_reach)


def test_a_replica_out_of_a_stations_reach_is_not_counted_on_to_relieve_a_small_bridge():
    def depot_is_not_flooded(shares):
        assert shares[STATION, "a"].get("depot", 0) < 0.2

    swapping(200, depot_is_not_flooded)
