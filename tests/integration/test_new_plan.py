"""A new plan on Prometheus, whose series exists only once something serves."""

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.cluster.prometheus import Exporter, PrometheusServer, series
from tests.integration.support.views import had_its_chance, shares
from tests.plans import MODEL, STATION

RATE_PER_NODE = 70  # requests per second
SPEC = plans.spec(0, models=[plans.model(), plans.model("asr", minReplicas=2)]) | {
    "forecast": {"prometheus": {"query": "rps"}}
}


def replicas(site):
    return {model: len(nodes) for model, nodes in site.serving().items()}


def serves_its_minimum(site):
    eventually(lambda: replicas(site) == {MODEL: 1, "asr": 2})
    eventually(lambda: all(shares(site).get((STATION, model)) for model in (MODEL, "asr")))


def test_it_serves_before_there_is_a_series_and_then_follows_it(site, tmp_path):
    site.add_nodes(*plans.NODES)
    with (
        Exporter({}) as exporter,
        PrometheusServer(tmp_path, targets=[exporter.address]) as prometheus,
    ):
        site.install(grants={"prometheus": [site.name]}, prometheus={"url": prometheus.url})
        operator = site.start_operator()
        site.apply(SPEC)
        serves_its_minimum(site)
        assert site.wait_for("ForecastReady", "False")["reason"] == "NoData"

        exporter.values = {series("rps", base_station=STATION, model=MODEL): 2.5 * RATE_PER_NODE}
        site.wait_for("ForecastReady")
        eventually(lambda: replicas(site) == {MODEL: 3, "asr": 2})
        site.wait_for("Ready")

    # A new process has no forecast at all, as a new plan has none.
    operator.kill()
    operator = site.start_operator()
    eventually(lambda: site.wait_for("Ready", "False")["reason"] == "ForecastSourceUnavailable")
    had_its_chance(site, operator)
    assert {model: len(nodes) for model, nodes in site.scaled_up().items()} == {MODEL: 3, "asr": 2}


@pytest.mark.parametrize(
    ("granted", "reason"), [(True, "SourceUnavailable"), (False, "PrometheusNotGranted")]
)
def test_it_serves_with_no_prometheus_to_ask(site, tmp_path, granted, reason):
    site.add_nodes(*plans.NODES)
    with PrometheusServer(tmp_path) as stopped:
        site.install(grants={"prometheus": [site.name] * granted}, prometheus={"url": stopped.url})
    site.start_operator()
    site.apply(SPEC)
    serves_its_minimum(site)
    assert site.wait_for("ForecastReady", "False")["reason"] == reason
