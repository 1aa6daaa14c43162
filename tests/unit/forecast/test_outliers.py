"""False readings beside their true twin: the plan must be the same for both."""

import numpy as np
import pytest

from edgewatt.forecast.live import LiveSource
from edgewatt.forecast.predictor import Predictor
from tests.unit.plans import raw_spec, spec

SLOT, STEPS, DAY = 900, 15, 1440
NODES = [node | {"cards": 2} for node in raw_spec()["edgeNodes"]]


class Minutes:
    """A `MeasuredDemand` of (N, I, S) readings, a minute apart, from the epoch on."""

    def __init__(self, readings):
        self._readings = readings

    def live(self, now):
        return self._readings[int(now // 60) - 1]

    def mean(self, span, now):
        return self._readings[int((now - span) // 60) : int(now // 60)].mean(axis=0)

    def slots(self, first_end, count):
        return self._steps(first_end, count).mean(axis=1)

    def peaks(self, first_end, count):
        return self._steps(first_end, count).sum(axis=2)

    def left_out(self):
        return ""

    def _steps(self, first_end, count):
        rows = np.arange(count * STEPS) + int(first_end // 60) - STEPS
        steps = np.where((rows >= 0)[:, None, None], self._readings[rows.clip(0)], np.nan)
        return steps.reshape(count, STEPS, 2, 2)


def readings(days, swing=0.7):
    """A daily wave, whose lowest point is at 18:00."""
    minutes = np.arange(round(days * DAY))
    wave = 5000 * (1 + swing * np.sin(2 * np.pi * minutes / DAY))
    return wave[:, None, None] * np.random.default_rng(0).normal(1, 0.03, (len(minutes), 2, 2))


def planned(measured, minutes, restart=False, **settings):
    """(len(minutes), 5, S) the coming slots' totals, as they are predicted at those minutes."""
    forecast = {"prometheus": {"query": "rps", "history": "48h", **settings}}
    plan, found = spec(edgeNodes=NODES, forecast=forecast), []
    source = LiveSource(plan, Minutes(measured), 5)
    for minute in minutes:
        source = LiveSource(plan, Minutes(measured), 5) if restart else source
        source.refresh(60 * minute)
        outlook = source.forecast.outlook(minute // STEPS, 5)
        assert outlook.healthy, outlook.message
        found.append(outlook.demand.sum(axis=1))
    return np.array(found)


def misread(true, first, minutes, factor):
    false = true.copy()
    false[first : first + minutes, :, 0] *= factor
    return false


@pytest.mark.parametrize(
    ("factor", "minutes", "at"),
    [
        (1000, 1, 363),
        (100, 1, 363),
        (10, 1, 363),
        (5, 2, 1083),  # at night, and no higher than a day's peak
        (1e6, 2, 374),  # in two slots
        (100, 15, 360),
        (0, 15, 360),
        (0.01, 15, 360),
    ],
)
def test_a_false_reading_changes_no_prediction(factor, minutes, at):
    """They are looked at from the very minute, when its own slot stands in for history."""
    true, first = readings(2.9), at + DAY * (at < 1000)
    looks = [*range(first + 1, first + 45, 4), first + 120, first + DAY - 20]
    found = planned(misread(true, first, minutes, factor), looks, quantile=0.9)
    assert found == pytest.approx(planned(true, looks, quantile=0.9), rel=0.1)


@pytest.mark.parametrize("minutes", [45, 150])
def test_a_long_one_is_forgotten_as_soon_as_it_ends(minutes):
    true, first = readings(2.5), DAY + 360
    looks = [first + minutes + 16, first + DAY]
    found = planned(misread(true, first, minutes, 1000), looks, restart=True)
    assert found == pytest.approx(planned(true, looks), rel=0.1)


def test_one_that_was_learnt_as_a_new_level_leaves_no_spare_behind():
    true, first = readings(2.5, swing=0), DAY + 360
    looks = [first + 240 + after for after in (46, 120, 600)]
    found = planned(misread(true, first, 240, 1000), looks)
    assert found[:, 0] == pytest.approx(10_000, rel=0.1)


@pytest.mark.parametrize(
    ("first", "factor"), [(0, 1000), (7, 100), (14, 1000), (20, 100), (70, 1000)]
)
def test_nor_does_one_in_the_first_slots_of_a_history(first, factor):
    true, looks = readings(1.1, swing=0), [91, 300, DAY - 30, DAY + 30]
    found = planned(misread(true, first, 2, factor), looks)
    assert found == pytest.approx(planned(true, looks), rel=0.1)


def test_nor_does_one_on_each_of_three_days():
    true = false = readings(5)
    for day in (1, 2, 3):
        false = misread(false, day * DAY + 100 * day + 3, 1, 1000)
    looks = [3 * DAY + 330, 4 * DAY + 600]
    found = planned(false, looks, history="96h")
    assert found == pytest.approx(planned(true, looks, history="96h"), rel=0.1)


@pytest.mark.parametrize("factor", [0.1, 3, 10, 1000])
def test_a_change_that_lasts_is_followed_from_its_third_slot_on(factor):
    changed = misread(readings(3, swing=0), DAY, 2 * DAY, factor)
    found = planned(changed, range(DAY + 46, DAY + 600, STEPS))[:, 0, 0] / (factor * 10_000)
    assert 0.9 < found.min() <= np.median(found) < 1.1


@pytest.mark.parametrize(("factor", "minutes"), [(4, 1), (10, 1), (100, 2)])
def test_a_burst_that_comes_again_and_again_gets_its_spare(factor, minutes):
    bursty = readings(1.5, swing=0)
    for first in range(303, len(bursty), 50):
        bursty = misread(bursty, first, minutes, factor)
    (found,) = planned(bursty, [DAY + 600])
    assert found[0, 0] / 0.7 > 0.7 * factor * 10_000
    assert found[0, 1] == pytest.approx(10_000, rel=0.05)


@pytest.mark.parametrize(("usual", "slots"), [(1000, 4), (1000, 1), (0, 4)])
def test_a_daily_batch_is_foreseen_on_its_third_day(usual, slots):
    day = np.full((96, 1, 1), float(usual))
    day[40 : 40 + slots] = 50_000
    predictor = Predictor((1, 1), SLOT, 672)
    for slot in [*day, *day, *day[:40]]:
        predictor.observe(slot)
    assert predictor.predict([0])[0] == pytest.approx(day[40], rel=0.1)


def test_the_error_that_is_reported_still_counts_an_outlier():
    predictor = Predictor((1, 1), SLOT, 672)
    for requests in [*[1000.0] * 50, 100_000.0]:
        predictor.observe(np.array([[requests]]))
    assert predictor.error > 0.5


def test_learning_goes_on_after_the_clock_has_stepped_back():
    """While it was ahead, Prometheus had nothing for the hours that it asked about."""
    measured = misread(readings(1, swing=0), 600, DAY, 1.5)
    ahead = np.where(np.arange(DAY)[:, None, None] < 300, measured, np.nan)
    ahead[1199] = measured[299]
    plan = spec(forecast={"prometheus": {"query": "rps", "history": "24h"}})
    source = LiveSource(plan, Minutes(ahead), 5)
    source.refresh(60 * 1200)
    ahead[:] = measured
    source.refresh(60 * 900)
    assert source.forecast.outlook(60, 1).demand[0, :, 0].sum() == pytest.approx(15_000, rel=0.1)
