"""A plan on Prometheus, whose series exist only once something serves."""

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.forecast.live import SourceError
from edgewatt.simulation import operator
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.simulation.trace import Trace, TracedDemand
from tests import plans
from tests.plans import STATION
from tests.unit.plans import EPOCH

SLOT, HOUR = 900, 3600
LIVE = {"prometheus": {"query": "rps", "history": "1h"}}


class Empty(TracedDemand):
    def _mean(self, span, last):
        return np.full((1, 2), np.nan)


class OnlyOneModel(TracedDemand):
    def _mean(self, span, last):
        return super()._mean(span, last) * [1, np.nan]


class Away(TracedDemand):
    def live(self, now):
        raise SourceError("it cannot be reached")


def applied(monkeypatch, measured, load=0.1, forecast=LIVE, change=lambda raw: None):
    """With no `measured`, the plan may not query Prometheus."""
    monkeypatch.setattr(operator, "TracedDemand", measured)
    models = [plans.model("a", minReplicas=2), plans.model("b", minReplicas=0)]
    raw = plans.spec(0, slot=SLOT, models=models, **plans.POWER_OFF) | {"forecast": forecast}
    change(raw)
    spec = check_spec(raw)
    simulation = Simulation(machines_for(spec), EPOCH, lambda _: 60)
    tenant = simulation.apply(spec)
    if measured:
        tenant.trace = Trace(EPOCH - HOUR, 60, np.full((600, 1, 2), load * 70 * 60))
    simulation.run_until(EPOCH + 200)
    return simulation, tenant


@pytest.mark.parametrize("measured", [Empty, OnlyOneModel, Away, None])
def test_a_new_plan_starts_its_minimum_and_publishes_routes(monkeypatch, measured):
    _, tenant = applied(monkeypatch, measured)
    assert sorted(pair.model for pair in tenant.serving()) == ["a", "a", "b"]
    assert all(tenant.gateway.in_effect.weights[STATION, model] for model in "ab")


def test_a_small_model_leaves_a_large_one_its_only_place(monkeypatch):
    def change(raw):
        raw["models"][1]["memoryMB"] = 11_000
        for node in raw["edgeNodes"][1:]:
            node["gpuMemoryMB"] = 4000

    _, tenant = applied(monkeypatch, Empty, change=change)
    assert tenant.serving() == {("a", "market"), ("a", "stadium"), ("b", "harbor")}


def test_nothing_starts_before_the_forecast_does(monkeypatch):
    _, tenant = applied(monkeypatch, Empty, forecast=LIVE | {"start": plans.stamp(EPOCH + HOUR)})
    assert not tenant.deployments


@pytest.mark.parametrize("measured", [Empty, Away])
def test_a_plan_that_runs_is_not_cut_to_its_minimum(monkeypatch, measured):
    simulation, tenant = applied(monkeypatch, TracedDemand, load=1.4)
    before = tenant.serving()
    assert len(before) > 3
    monkeypatch.setattr(operator, "TracedDemand", measured)
    simulation.restart_operator()
    simulation.run_until(EPOCH + 2 * HOUR)
    assert tenant.serving() == before
