"""Plans whose demand comes from ConfigMaps and from Prometheus, on a real control plane."""

import random
import sys
import time

import pytest
import yaml

from edgewatt.forecast.stored import to_config_maps
from tests import plans
from tests.cluster.processes import eventually, run
from tests.cluster.prometheus import Exporter, PrometheusServer, series
from tests.integration.support.views import WITHOUT_RESYNC, shares
from tests.plans import MODEL, STATION

RATE_PER_NODE = 70  # requests per second


def test_a_forecast_in_config_maps_is_followed_and_an_edit_replans(site, tmp_path):
    def config_maps(load):
        rows = [f"{int(time.time()) + 3600 * n},{load * RATE_PER_NODE}" for n in (-1, 0, 1)]
        (tmp_path / "demand.csv").write_text("\n".join(["time,rps", *rows]))
        flags = ("--slot=1h", f"--station={STATION}", f"--model={MODEL}", "-o", "configmaps")
        command = (sys.executable, "-m", "edgewatt", "forecast", tmp_path / "demand.csv", *flags)
        return list(yaml.safe_load_all(run(*command).stdout))

    site.add_nodes("harbor", "market", "stadium")
    site.start_operator()
    site.apply(plans.spec(0) | {"forecast": {"configMaps": ["forecast-0"]}})
    assert "forecast-0" in site.wait_for("ForecastReady", "False")["message"]

    site.cluster.apply(*config_maps(0.5), namespace=site.name)
    site.wait_for("Ready")
    assert site.serving() == {MODEL: {"harbor"}}
    site.cluster.apply(*config_maps(1.5), namespace=site.name)
    eventually(lambda: site.serving() == {MODEL: {"harbor", "market"}})

    site.api.patch("configmaps", "forecast-0", {"data": {"forecast.jsonl": "garbage"}})
    assert "line 1 is not a JSON object" in site.wait_for("ForecastReady", "False")["message"]
    assert site.scaled_up() == {MODEL: {"harbor", "market"}}


def test_a_forecast_that_is_too_large_for_one_config_map_is_followed(site):
    """`benchmarks.large_forecast` does this with 100 nodes, which take minutes to plan."""
    stations, draw = [f"station-{n}" for n in range(50)], random.Random(0)
    loads = [1.5, *(draw.random() for _ in range(4000))]
    forecast = plans.forecast(*loads, pairs=[(station, MODEL) for station in stations])
    for row in forecast["demand"]:
        row["requests"] = [each * draw.uniform(0.9, 1.1) for each in row["requests"]]
    parts = to_config_maps(forecast, plans.LONG_SLOT, "forecast")
    assert len(parts) > 1

    site.add_nodes(*plans.NODES)
    site.start_operator()
    site.cluster.apply(*parts, namespace=site.name)
    names = [part["metadata"]["name"] for part in parts]
    site.apply(plans.spec(0, stations=stations) | {"forecast": {"configMaps": names}})
    site.wait_for("Ready")
    assert site.serving() == {MODEL: {"harbor", "market"}}
    rate = sum(row["requests"][0] for row in forecast["demand"]) / plans.LONG_SLOT
    assert site.model_status(MODEL)["requestsPerSecond"] == pytest.approx(rate)


def test_a_plan_follows_prometheus_through_a_surge_and_an_outage(site, tmp_path):
    rate = series("rps", base_station=STATION, model=MODEL)
    now = int(time.time())
    history = {rate: [(at, RATE_PER_NODE / 2) for at in range(now - 6 * 3600, now, 60)]}
    gauges = {
        rate: RATE_PER_NODE / 2,
        series("watts", node=site.node_name("harbor")): 171,
        series("latency_seconds", model=MODEL): 0.012,
    }
    # The slot has just begun and outlasts the test, so only a replan within it can add a node.
    forecast = {
        "start": plans.stamp(now),
        "prometheus": {"query": "max without (job, instance) (rps)"},
    }
    measurements = {"powerQuery": "watts", "latencyQuery": "latency_seconds"}
    site.add_nodes("harbor", "market", "stadium")

    with (
        Exporter(gauges) as exporter,
        PrometheusServer(tmp_path, history=history, targets=[exporter.address]) as prometheus,
    ):
        eventually(lambda: prometheus.query("watts"))
        site.install(grants={"prometheus": [site.name]}, prometheus={"url": prometheus.url})
        operator = site.start_operator()
        site.apply(plans.spec(0, measurements=measurements) | {"forecast": forecast})
        site.wait_for("Ready")
        assert site.serving() == {MODEL: {"harbor"}}
        eventually(lambda: site.node_status("harbor").get("measuredWatts") == 171)
        metrics = operator.scrape()
        assert metrics.value("model_measured_latency_seconds") == pytest.approx(0.012)
        assert metrics.value("forecast_error_ratio") == pytest.approx(0, abs=0.01)

        exporter.values[rate] = 1.5 * RATE_PER_NODE
        eventually(lambda: site.serving() == {MODEL: {"harbor", "market"}})
        assert site.status()["slot"]["index"] == 0

        prometheus.stop()
        assert site.wait_for("ForecastReady", "False")["reason"] == "SourceUnavailable"
        site.wait_for("Ready")
        assert site.scaled_up() == {MODEL: {"harbor", "market"}}


def test_a_written_forecast_is_guarded_by_a_live_query(site, tmp_path):
    rate = series("rps", base_station=STATION, model=MODEL)
    spec = plans.spec(0.5, models=[plans.model(minReplicas=2)], limits={"compute": 0.7})
    spec["forecast"]["prometheus"] = {"query": "rps"}
    site.add_nodes("harbor", "market", "stadium")

    with (
        Exporter({rate: RATE_PER_NODE / 2}) as exporter,
        PrometheusServer(tmp_path, targets=[exporter.address]) as prometheus,
    ):
        eventually(lambda: prometheus.query("rps"))
        site.install(grants={"prometheus": [site.name]}, prometheus={"url": prometheus.url})
        site.start_operator(command=WITHOUT_RESYNC)
        site.apply(spec)
        site.wait_for("Ready")
        calm = {(STATION, MODEL): {"harbor": 1}}
        eventually(lambda: shares(site) == calm)

        exporter.values[rate] = 1.6 * RATE_PER_NODE
        wanted = pytest.approx({"harbor": 0.5, "market": 0.5}, abs=0.01)
        eventually(lambda: shares(site)[STATION, MODEL] == wanted)
        eventually(lambda: "WeightsShifted" in [event["reason"] for event in site.events()])
        assert site.model_status(MODEL)["shifted"]
        assert site.scaled_up() == {MODEL: {"harbor", "market"}}

        prometheus.stop()
        assert "written forecast is followed" in site.wait_for("ForecastReady", "False")["message"]
        site.wait_for("Ready")
