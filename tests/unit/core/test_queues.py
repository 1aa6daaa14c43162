"""Requests that are larger than those which were measured, and queues that are misread."""

from dataclasses import replace

import pytest

from edgewatt.core.corrections import Corrections
from edgewatt.errors import InputError
from edgewatt.forecast.live import SourceError
from edgewatt.reporting.events import events_between
from edgewatt.simulation.trace import TracedDemand
from tests.histories.rest import condition
from tests.request_sizes import CHANGE, NODES, Run, spec


@pytest.mark.parametrize(("size", "written"), [(2, False), (2, True), (3.5, False)])
def test_a_figure_that_is_too_high_is_corrected_within_an_hour(size, written):
    run = Run(size, written=written)
    assert run.model(0).capacity_factor is None
    before, model = run.tenant.status, run.model(0.5)
    assert model.capacity_factor == pytest.approx(1 / size, rel=0.2)
    assert model.requests_per_second == pytest.approx(266, rel=0.01)
    assert "CapacityLowered" in [each.reason for each in events_between(before, run.tenant.status)]
    overloaded, watts = run.between(1, 2)
    assert overloaded.tolist() == [0, 0]
    assert watts == pytest.approx(Run(gop=10 * size).between(1, 2)[1], rel=0.1)
    assert run.tenant.status.models[1].capacity_factor is None


def test_without_the_query_it_stays_overloaded():
    assert Run(2, waiting=None).between(0.5, 1)[0][0] > 0.5


def test_a_figure_that_stays_wrong_overloads_few_requests_as_it_is_tried_again():
    overloaded, _ = Run(2).between(1, 12)
    assert overloaded[0] < 0.01


@pytest.mark.parametrize(("hours", "halfway", "back"), [(0.5, 5, 10), (1, 12, 18)])
def test_capacity_comes_back_slowly_once_requests_are_small_again(hours, halfway, back):
    """In the second case it has queued once more, and so begins more slowly."""
    run = Run(2, hours=hours)
    most = run.between(0.3, 0.5)[1]
    assert 0.6 < run.model(halfway).capacity_factor < 0.8
    assert run.model(back).capacity_factor is None
    assert run.between(back, back + 1)[1] < most


def test_a_figure_that_is_too_low_is_raised_only_where_the_plan_allows_it():
    right = Run(gop=5).between(1, 2)[1]
    assert Run(0.5).between(1, 2)[1] > 1.1 * right
    run = Run(0.5, most=2)
    overloaded, watts = run.between(1, 2)
    assert (overloaded.tolist(), watts) == ([0, 0], pytest.approx(right, rel=0.1))
    assert run.model().capacity_factor == 2


def test_a_figure_that_was_right_is_tried_once_and_overloads_few_requests_after():
    run = Run(most=4)
    assert run.between(1, 12)[0][0] < 0.01
    assert (run.model().capacity_factor or 1) == pytest.approx(1, abs=0.1)


def test_a_raised_figure_needs_the_query():
    with pytest.raises(InputError, match=r"maxCapacityFactor: 2 needs .*waitingQuery"):
        spec(waiting=None, most=2)


def test_a_correction_outlives_a_restart_but_not_a_new_measurement():
    run = Run(2)
    factor = run.model(0.5).capacity_factor
    run.simulation.restart_operator()
    assert run.between(0.5, 1)[0][0] == 0
    assert factor <= run.model().capacity_factor < 1.1 * factor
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


def test_a_raised_figure_is_given_up_when_its_queue_cannot_be_read(monkeypatch):
    run = Run(0.5, most=2)
    assert run.model(1).capacity_factor == 2
    monkeypatch.setattr(TracedDemand, "waiting", lambda self, now: {})
    assert run.model(1.6).capacity_factor is None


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
    assert run.cards() >= 9


def test_nothing_is_left_of_a_queue_once_its_query_is_removed():
    run = Run(2)
    assert run.model(0.05).capacity_factor < 1
    run.simulation.apply(spec(waiting=None))
    assert run.model(0.06).capacity_factor is None
    (loop,) = run.simulation.operator.loops.values()
    assert loop.latest.memory.corrections == Corrections()
