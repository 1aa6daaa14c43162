"""With no placement to follow, nothing is scaled down, and status says why."""

import os
import signal
import time
from contextlib import suppress

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.background import Background
from tests.integration.support.views import (
    had_its_chance,
    has_event,
    not_ready_because,
    pod_ids,
    set_load,
    settles,
    shares,
    solver_processes,
)
from tests.plans import MODEL, NODES

pytestmark = pytest.mark.usefixtures("safety")


def test_a_forecast_that_has_run_out_or_not_begun(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5, slot=5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    before = pod_ids(site), shares(site)

    site.edit(forecast=plans.forecast(1.5, slot=5, repeat=False))
    assert "ran out" in not_ready_because(site, "ForecastRunOut")["message"]
    has_event(site, "ForecastRunOut")
    had_its_chance(site, operator, seconds=5)
    assert operator.scrape().value("forecast_end_timestamp_seconds") < time.time()
    assert (pod_ids(site), shares(site)) == before

    # Nor does a restart turn the missing forecast into no demand.
    assert operator.terminate() == 0
    site.edit(forecast=plans.forecast(0, slot=5, start=time.time() + 3600))
    operator = site.start_operator()
    not_ready_because(site, "ForecastNotStarted")
    had_its_chance(site, operator, seconds=5)
    assert (pod_ids(site), shares(site)) == before
    assert site.cordoned() == {"stadium"}

    site.edit(forecast=plans.forecast(0, slot=5))
    settles(site, "harbor")


class SolverKiller(Background):
    """Kills each solver long before it has imported the planner."""

    pause = 0.01

    def __init__(self, operator):
        self._operator = operator

    def tick(self):
        for pid in solver_processes(self._operator):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def test_a_solver_that_is_killed_again_and_again(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    running = pod_ids(site)

    def failed_twice():
        assert site.condition("Ready")["reason"] == "SolveFailed"
        assert operator.scrape().value("solve_failures_total") >= 2

    with SolverKiller(operator) as killer:
        killer.tick()
        set_load(site, 0.5)
        eventually(failed_twice)
        assert pod_ids(site) == running
        assert site.scaled_up() == {MODEL: {"harbor", "market"}}
        assert operator.get("/healthz").ok
        has_event(site, "SolveFailed", "nothing is scaled down")

    settles(site, "harbor", cordoned=["market", "stadium"])
