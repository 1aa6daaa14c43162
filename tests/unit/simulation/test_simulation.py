"""That the simulation behaves as a cluster would, and counts what happens in it."""

import numpy as np
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.api.to_problem import to_demand
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace
from tests import plans
from tests.plans import IDLE_WATTS, MODEL, PEAK_WATTS
from tests.unit.plans import EPOCH

SLOT = 900
RATE_PER_NODE = 70  # requests per second


def simulate(*loads, start_seconds=60, gateway_seconds=2, **fields):
    spec = check_spec(plans.spec(*loads, slot=SLOT, start=EPOCH, **plans.POWER_OFF | fields))
    machines = machines_for(spec)
    simulation = Simulation(machines, EPOCH - SLOT, lambda _: start_seconds, gateway_seconds)
    tenant = simulation.apply(spec)
    simulation.run_until(EPOCH)
    tenant.trace = Trace(EPOCH, SLOT, to_demand(spec, spec.forecast.demand))
    return simulation, tenant


def ledger(simulation):
    (only,) = simulation.ledgers.values()
    return only


def test_a_changing_day_is_served_whole_with_machines_woken_in_time():
    loads = [0.5, 0.5, 0.5, 1.5, 2.5, 0.5, 0.5]
    simulation, tenant = simulate(*loads)
    simulation.run_until(EPOCH + 4 * SLOT)
    assert {pair.node for pair in tenant.serving()} == set(plans.NODES)
    simulation.run_until(EPOCH + len(loads) * SLOT)
    assert [each.on for each in simulation.cluster.machines.values()] == [True, False, False]
    assert ledger(simulation).fates.requests.sum() == approx(sum(loads) * RATE_PER_NODE * SLOT)
    assert ledger(simulation).fates.failed.sum() == 0


def test_energy_is_that_of_the_machines_with_power():
    simulation, _ = simulate(0.5, 0.5, 0.5)
    simulation.run_until(EPOCH + SLOT)
    before = ledger(simulation).joules
    simulation.run_until(EPOCH + 2 * SLOT)
    watts = IDLE_WATTS + 0.5 * plans.COMPUTE_LIMIT * (PEAK_WATTS - IDLE_WATTS)
    assert ledger(simulation).joules - before == approx(watts * SLOT)
    assert before > watts * SLOT, "the others drew power while they shut down"


def test_a_gateway_that_lags_for_longer_than_the_drain_loses_no_request():
    simulation, _ = simulate(1.5, 0.5, gateway_seconds=40)
    simulation.run_until(EPOCH + 2 * SLOT)
    assert ledger(simulation).fates.failed.sum() == 0


def test_a_lost_node_fails_requests_until_a_sleeper_has_booted_and_started_a_pod():
    simulation, tenant = simulate(0.5, 0.5, 0.5)
    simulation.run_until(EPOCH + 100)
    harbor, market, _ = simulation.cluster.machines.values()
    harbor.lost = True
    simulation.run_until(EPOCH + SLOT)
    assert tenant.serving() == {(MODEL, "market")}
    seconds = ledger(simulation).fates.failed.sum() / (0.5 * RATE_PER_NODE)
    assert 0 < seconds - (market.boot_seconds + 60) < harbor.grace_seconds + 10


def test_a_predicted_plan_learns_from_the_trace_and_meets_a_surge_within_its_slot():
    raw = plans.spec(0, slot=SLOT) | {"forecast": {"prometheus": {"query": "rps", "history": "2h"}}}
    spec = check_spec(raw)
    simulation = Simulation(machines_for(spec), EPOCH, lambda _: 10)
    tenant = simulation.apply(spec)
    loads = np.array([0.5] * 125 + [1.5] * 30)[:, None, None]
    tenant.trace = Trace(EPOCH - 7200, 60, loads * RATE_PER_NODE * 60)
    simulation.run_until(EPOCH + 300)
    assert tenant.serving() == {(MODEL, "harbor")}
    simulation.run_until(EPOCH + 400)
    assert tenant.serving() == {(MODEL, "harbor"), (MODEL, "market")}
