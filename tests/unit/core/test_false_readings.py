"""One model is read far too high, on eight nodes with much room. The other must not notice."""

from dataclasses import replace

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.core.terms import CLOUD
from edgewatt.forecast.live import Prediction, SourceError
from edgewatt.forecast.outlook import Outlook
from edgewatt.simulation import operator
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace, TracedDemand
from tests import plans
from tests.plans import STATION
from tests.unit.plans import EPOCH

SLOT, HOUR = 900, 3600
NODES = [f"n{j}" for j in range(8)]
# A slot's requests for 1.33 nodes each. A planner prefers `a`'s, which are the lighter.
USUAL = 1.9 * SLOT * np.array([[700.0, 70.0]])
FIXED = {"limits": {"compute": 0.7}}  # With it, each model has two nodes.
HISTORY, SPIKE = 6 * HOUR, EPOCH + 180


def eight_nodes(cards, cloud=None, **fields):
    models = [plans.model("a", gopPerRequest=1), plans.model("b")]
    models = [each | ({"cloudBackend": cloud} if cloud else {}) for each in models]
    raw = plans.spec(0, slot=SLOT, nodes=NODES, models=models, idleNodes="PowerOff")
    raw = plans.with_cards(raw, *[1] * 8) if cards else raw
    return raw | {"forecast": {"prometheus": {"query": "rps", "history": "6h"}}} | fields


def trace(factor=1, minutes=1):
    requests = np.tile(USUAL / 15, (720, 1, 1))
    first = (HISTORY + SPIKE - EPOCH) // 60
    requests[first : first + minutes, :, 0] *= factor
    return Trace(EPOCH - HISTORY, 60, requests)


def begun(raw, traffic, forecast=None):
    spec = check_spec(raw)
    simulation = Simulation(machines_for(spec), EPOCH - SLOT, lambda _: 60)
    tenant = simulation.apply(spec)
    tenant.trace, tenant.forecast = traffic, forecast
    simulation.run_until(EPOCH)
    simulation.ledgers.clear()
    return simulation, tenant


def fates(simulation, until):
    simulation.run_until(until)
    (ledger,) = simulation.ledgers.values()
    return ledger.fates


def nodes_on(simulation):
    return sum(machine.on for machine in simulation.cluster.machines.values())


def read_from(monkeypatch, readings, measured=TracedDemand):
    monkeypatch.setattr(operator, "TracedDemand", lambda _, *rest: measured(readings, *rest))


@pytest.mark.parametrize("cards", [True, False])
@pytest.mark.parametrize(("factor", "minutes"), [(100, 1), (1000, 10)])
def test_a_false_reading_overloads_no_request_and_leaves_no_node_on(
    monkeypatch, cards, factor, minutes
):
    read_from(monkeypatch, trace(factor, minutes))
    simulation, _ = begun(eight_nodes(cards), trace())
    assert not fates(simulation, EPOCH + HOUR).overloaded.any()
    assert nodes_on(simulation) <= 4


@pytest.mark.parametrize(("cards", "fields"), [(True, {}), (False, FIXED)])
@pytest.mark.parametrize("minutes", [1, 70])
def test_a_real_flood_takes_the_idle_nodes_and_not_those_of_its_neighbour(cards, fields, minutes):
    simulation, tenant = begun(eight_nodes(cards, **fields), trace(100, minutes))
    # Requests for both may meet in a pool, until a scrape has shown the flood.
    unseen = 0 if cards else fates(simulation, SPIKE + 25).overloaded[1]
    assert fates(simulation, SPIKE + 60 * minutes).overloaded[0] > 0
    if minutes > 1:
        assert len(tenant.gateway.in_effect.shares[STATION, "a"]) >= 5
    found = fates(simulation, SPIKE + 60 * minutes + SLOT)
    assert found.overloaded[1] - unseen < 0.001 * found.requests[1]


def test_in_full_pools_a_flood_meets_only_what_its_neighbour_cannot_fit_elsewhere():
    """Two models have three nodes, so one is shared until a fourth has come."""
    simulation, _ = begun(eight_nodes(False), trace(100, 70))
    first, second, third, last = (fates(simulation, SPIKE + s) for s in (25, 55, 400, 4200))
    harmed = second.overloaded[1] - first.overloaded[1]
    assert harmed < 0.3 * (second.requests[1] - first.requests[1])
    assert last.overloaded[1] - third.overloaded[1] < 0.001 * last.requests[1]


def with_spare(*factors):
    demand = np.tile(USUAL * factors, (4, 1, 1))
    whole = Outlook(demand, "Available", "", True, ranks=np.tile(USUAL, (4, 2, 1)))
    return lambda _: Prediction(EPOCH - SLOT, "a version", 0, whole)


@pytest.mark.parametrize("objective", ["Energy", "Weights"])
@pytest.mark.parametrize("cards", [True, False])
@pytest.mark.parametrize(
    "cloud", [None, {"name": "cloud"}, {"name": "cloud", "joulesPerRequest": 1000}]
)
def test_spare_is_cut_before_any_real_request_is(objective, cards, cloud):
    """There is no live demand here, so no guard can make up for the placement."""
    raw = eight_nodes(cards, cloud)
    raw = plans.weighted(raw) if objective == "Weights" else raw
    simulation, tenant = begun(raw | {"objective": objective}, trace(), with_spare(50, 1))
    found = fates(simulation, EPOCH + 60)
    assert not found.overloaded.any()
    assert not found.to_cloud.any()
    if objective == "Energy" or not cloud:  # Weights leave spare to a cloud if that is cheaper.
        assert sum(pair.model == "a" for pair in tenant.serving()) >= 5, "what fits is kept"


def test_headroom_is_cut_likewise():
    cloud = eight_nodes(True, {"name": "cloud"}, headroom=5)
    _, tenant = begun(cloud, trace(), with_spare(1, 1))
    assert not any(CLOUD in each for each in tenant.gateway.in_effect.shares.values())
    assert len(tenant.serving()) == 8


def test_live_demand_takes_back_the_spare_that_was_cut():
    """`b` rises within the spare that it was forecast to have, which `a`'s had left no room for."""
    forecast = with_spare(50, 2)
    simulation, tenant = begun(eight_nodes(True, **FIXED), trace(), forecast)
    assert sum(pair.model == "b" for pair in tenant.serving()) < 5
    live = USUAL * [1, 2.5]
    forecast = with_spare(50, 2.6)(None)
    risen = replace(forecast, first_slot=1, whole=replace(forecast.whole, live=live))
    tenant.forecast = lambda _: risen
    simulation.run_until(EPOCH + 600)
    assert sum(pair.model == "b" for pair in tenant.serving()) >= 5


class GoesAway(TracedDemand):
    def live(self, now):
        if now > SPIKE + 50:
            raise SourceError("it cannot be reached")
        return super().live(now)


class LosesTheSeries(TracedDemand):
    def live(self, now):
        return super().live(now) * [np.nan if now > SPIKE + 50 else 1, 1]


class Hangs(TracedDemand):
    def next_news(self, now):
        return np.inf if now > SPIKE + 50 else super().next_news(now)


@pytest.mark.parametrize("measured", [GoesAway, LosesTheSeries, Hangs])
@pytest.mark.parametrize("written", [False, True])
def test_a_surge_ends_with_its_evidence_and_the_forecast_stays(monkeypatch, measured, written):
    read_from(monkeypatch, trace(100), measured)
    raw = eight_nodes(True)
    if written:
        raw["forecast"] |= plans.forecast(
            3.8, slot=SLOT, start=0, pairs=[(STATION, m) for m in "ab"]
        )
        raw["forecast"]["demand"][0]["requests"][0] *= 10
    simulation, _ = begun(raw, trace())
    simulation.run_until(SPIKE + 120)
    assert nodes_on(simulation) == 8
    assert not fates(simulation, EPOCH + HOUR + 300).overloaded.any()
    assert nodes_on(simulation) == 4


def test_a_surge_ebbs_to_the_demand_that_is_left_of_it():
    traffic = trace(100)
    traffic.requests[(HISTORY + SPIKE - EPOCH) // 60 + 1 :, :, 0] *= 1.9
    simulation, tenant = begun(eight_nodes(True, **plans.POWER_OFF), traffic)
    simulation.run_until(EPOCH + SLOT - 1)
    assert 3 <= sum(pair.model == "a" for pair in tenant.serving()) <= 4
