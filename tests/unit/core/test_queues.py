"""Requests that are larger than those which were measured, and queues that are misread."""

from dataclasses import replace

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.forecast.live import SourceError
from edgewatt.reporting.events import events_between
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace, TracedDemand
from tests import plans
from tests.histories.rest import condition
from tests.unit.plans import EPOCH

SLOT, HOUR = 900, 3600
NODES = [f"n{j}" for j in range(6)]
RATES = np.array([[266.0, 133.0]])  # 3.8 and 1.9 cards, at the limit of 70 a second
CHANGE = EPOCH + 200


def spec(gop=10, waiting="waiting", nodes=NODES, written=False):
    models = [plans.model("chat", gopPerRequest=gop), plans.model("other")]
    raw = plans.spec(0, slot=SLOT, start=EPOCH - SLOT, nodes=nodes, models=models)
    live = {"prometheus": {"query": "rps", "history": "2h", "waitingQuery": waiting}}
    for series, rate in zip(raw["forecast"]["demand"], RATES[0].tolist(), strict=True):
        series["requests"] = [rate * SLOT]
    raw |= {"idleNodes": "PowerOff", "forecast": raw["forecast"] | live if written else live}
    return check_spec(plans.with_cards(raw, *[4] * len(nodes)))


class Run:
    """From `CHANGE`, and for `hours`, chat's requests are `size` times what they were."""

    def __init__(self, size=1, hours=99, **fields):
        start, plan = EPOCH - 3 * HOUR, spec(**fields)
        times = start + 100 * np.arange(30 * 36)
        sizes = np.ones((len(times), 2))
        sizes[(times >= CHANGE) & (times < CHANGE + hours * HOUR), 0] = size
        self.simulation = Simulation(machines_for(plan), EPOCH - SLOT, lambda _: 120)
        self.tenant = self.simulation.apply(plan)
        self.tenant.trace = Trace(start, 100, np.tile(100 * RATES, (len(times), 1, 1)), sizes)

    def between(self, first, last):
        """In those hours after the change: each model's overloaded part, and the mean watts."""
        totals = []
        for hours in (first, last):
            self.simulation.run_until(CHANGE + hours * HOUR)
            (ledger,) = self.simulation.ledgers.values()
            totals.append((ledger.fates.overloaded, ledger.joules))
        overloaded, joules = (b - a for a, b in zip(*totals, strict=True))
        return overloaded / RATES[0] / (last - first) / HOUR, joules / (last - first) / HOUR

    def model(self, hours=None):
        if hours is not None:
            self.simulation.run_until(CHANGE + hours * HOUR)
        return self.tenant.status.models[0]

    def cards(self, hours=None):
        return sum(self.model(hours).counts.values())


@pytest.mark.parametrize(("size", "written"), [(2, False), (2, True), (3.5, False)])
def test_a_figure_that_is_too_high_is_corrected_within_half_an_hour(size, written):
    run = Run(size, written=written)
    assert run.model(0).capacity_factor is None
    before, model = run.tenant.status, run.model(0.5)
    assert model.capacity_factor == pytest.approx(1 / size, rel=0.2)
    assert model.requests_per_second == pytest.approx(266, rel=0.01)
    assert "CapacityLowered" in [each.reason for each in events_between(before, run.tenant.status)]
    overloaded, watts = run.between(0.5, 1.5)
    assert overloaded.tolist() == [0, 0]
    assert watts == pytest.approx(Run(gop=10 * size).between(0.5, 1.5)[1], rel=0.1)
    assert run.tenant.status.models[1].capacity_factor is None


def test_without_the_query_it_stays_overloaded():
    assert Run(2, waiting=None).between(0.5, 1)[0][0] > 0.5


def test_a_figure_that_stays_wrong_is_tried_ever_less_often():
    overloaded, _ = Run(2).between(1, 24)
    assert overloaded[0] < 0.01


def test_capacity_comes_back_slowly_once_requests_are_small_again():
    run = Run(2, hours=1)
    usual = run.cards(0)
    assert run.cards(0.5) > run.cards(2) > usual
    assert (run.cards(5), run.model().capacity_factor) == (usual, None)


def test_a_correction_outlives_a_restart_but_not_a_new_measurement():
    run = Run(2)
    factor = run.model(0.5).capacity_factor
    run.simulation.restart_operator()
    assert run.between(0.5, 1)[0][0] == 0
    assert factor <= run.model().capacity_factor < 1.05 * factor
    run.simulation.apply(spec(gop=11))
    assert run.model(1.01).capacity_factor is None


def misread(monkeypatch, reading):
    """`reading` is given the seconds since the change, and gives chat's queue."""

    def waiting(self, now):
        return {**self._queues(now), "chat": reading(now - CHANGE)}

    monkeypatch.setattr(TracedDemand, "waiting", waiting)


@pytest.mark.parametrize(
    "reading",
    [
        lambda seconds: 1e9 * (0 <= seconds < 75),
        lambda seconds: 1e9 * (seconds % 120 < 60),
        lambda seconds: 5,
        lambda seconds: max(1e6 - 500 * seconds, 0) * (seconds > 0),
    ],
    ids=["for a scrape", "now and then", "a few", "a backlog that clears"],
)
def test_a_reading_that_shows_no_lack_changes_nothing(monkeypatch, reading):
    misread(monkeypatch, reading)
    run = Run()
    assert [run.model(hours).capacity_factor for hours in (0.1, 0.3, 1)] == [None] * 3


def test_a_queue_that_is_misread_for_good_takes_no_card_that_another_model_needs(monkeypatch):
    misread(monkeypatch, lambda seconds: 1e9 * max(seconds, 0))
    run = Run(nodes=NODES[:3])
    assert run.between(0, 2)[0].tolist() == [0, 0]
    assert (run.cards(), run.model().capacity_factor >= 0.25) == (10, True)


def test_a_queue_that_cannot_be_read_is_named_and_demand_is_still_followed(monkeypatch):
    def refused(_):
        raise SourceError("Prometheus refused the query")

    misread(monkeypatch, refused)
    run = Run()
    assert run.cards(0) >= 4
    assert condition(run.tenant, "ForecastReady").status == "True"
    assert "waitingQuery: Prometheus refused" in condition(run.tenant, "Degraded").message


def test_a_surge_that_the_plan_can_see_lowers_nothing():
    run = Run()
    trace = run.tenant.trace
    requests = trace.requests.copy()
    requests[round((CHANGE - trace.start) / 100) :, :, 0] *= 3
    run.tenant.trace = replace(trace, requests=requests)
    assert [run.model(hours).capacity_factor for hours in (0.1, 0.2, 0.5)] == [None] * 3
    assert run.cards() >= 12
