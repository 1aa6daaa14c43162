"""With a live query and no `limits.compute`, a model's own bursts decide its margin."""

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.forecast.live import SourceError
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace, TracedDemand
from tests import plans
from tests.histories.rest import condition
from tests.unit.plans import EPOCH

SLOT, HOUR = 900, 3600
CARD_MINUTE = 100 * 60  # the requests that keep a card wholly busy for a minute
LIVE = {"prometheus": {"query": "rps"}}
STEADY = np.full(1440, 2.7)  # cards: three at 90%, or four at the paper's 70%
BURSTY = STEADY * (1 + (np.arange(1440) % 20 == 0))


def raw_spec(forecast=LIVE, written=False, nodes=8, **fields):
    names = [f"n{j}" for j in range(nodes)]
    raw = plans.spec(2.7 / 0.7, slot=SLOT, start=EPOCH - SLOT, nodes=names, **fields)
    raw["forecast"] = raw["forecast"] | forecast if written else forecast
    return plans.with_cards(raw | {"idleNodes": "PowerOff"}, *[1] * nodes)


def serve(raw, minutes, history=12 * HOUR):
    spec = check_spec(raw)
    simulation = Simulation(machines_for(spec), EPOCH, lambda _: 60)
    tenant = simulation.apply(spec)
    tenant.trace = Trace(EPOCH - history, 60, CARD_MINUTE * minutes[:, None, None])
    simulation.run_until(EPOCH + (HOUR if history else 600))
    return simulation, tenant


@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize(
    ("forecast", "fields", "minutes", "cards"),
    [
        (LIVE, {}, STEADY, [3]),
        (LIVE, {}, BURSTY, [6, 7]),
        (LIVE, {"limits": {"compute": 0.7}}, STEADY, [4]),
        ({"prometheus": {"query": "rps", "maxOverloadedShare": 1}}, {}, STEADY, [4]),
    ],
    ids=["steady", "bursty", "with a limit", "with no aim"],
)
def test_a_model_gets_the_cards_that_its_past_calls_for(written, forecast, fields, minutes, cards):
    _, tenant = serve(raw_spec(forecast, written, **fields), minutes)
    assert len(tenant.serving()) in cards


def test_a_written_forecast_alone_keeps_the_papers_margin():
    assert len(serve(raw_spec({}, written=True), STEADY)[1].serving()) == 4


def test_a_model_with_no_past_keeps_the_papers_margin():
    assert len(serve(raw_spec(written=True), STEADY, history=0)[1].serving()) == 4


def test_the_papers_margin_comes_back_while_the_query_fails(monkeypatch):
    def refused(self, now):
        raise SourceError("it cannot be reached")

    simulation, tenant = serve(raw_spec(written=True), STEADY)
    monkeypatch.setattr(TracedDemand, "live", refused)
    simulation.run_until(EPOCH + 2 * HOUR)
    assert len(tenant.serving()) == 4


def test_a_fleet_that_is_full_of_spare_still_takes_a_new_image():
    simulation, tenant = serve(raw_spec(nodes=6), BURSTY)
    assert len(tenant.serving()) == 6
    raw = raw_spec(nodes=6)
    raw["models"][0]["template"]["spec"]["containers"][0]["image"] += "-new"
    simulation.apply(check_spec(raw))
    simulation.run_until(EPOCH + 2 * HOUR)
    assert condition(tenant, "Ready").reason == "Serving"
