"""What is new in Prometheus 3, on the real server: label names with dots, and native histograms."""

import time

import numpy as np
import pytest
import requests

from edgewatt.controller.measurements import measure
from edgewatt.forecast.prometheus import Prometheus, parse_result
from edgewatt.forecast.queries import QueriedDemand
from tests.cluster.prometheus import PrometheusServer
from tests.unit.plans import spec

SLOT = 900
NOW = int(time.time()) // SLOT * SLOT
TIMES = range(NOW - 2 * SLOT, NOW + 1, 30)
SETTINGS = {"baseStationLabel": "edge.site", "modelLabel": "gen_ai.request.model"}


def metric(name, kind, points, **fields):
    """In OpenTelemetry's JSON. `points` has the labels, and a function from the time to a point."""
    found = [
        point(at - TIMES[0])
        | {"timeUnixNano": f"{at}000000000"}
        | {"attributes": [{"key": k, "value": {"stringValue": v}} for k, v in labels.items()]}
        for labels, point in points
        for at in TIMES
    ]
    return {"name": name, kind: {"dataPoints": found, **fields}}


def responses(seconds):
    """Four a second, of a quarter of a second each."""
    count = 4 * seconds
    return {"count": count, "sum": count / 4, "positive": {"offset": -3, "bucketCounts": [count]}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    quay, square = ({"edge.site": s, "gen_ai.request.model": "asr"} for s in ("quay", "square"))
    buckets = [({"le": f"x{n}"}, lambda _: {"asDouble": 1}) for n in range(15)]
    metrics = [
        metric("rps", "gauge", [(quay, lambda _: {"asDouble": 3})]),
        metric("watts", "gauge", [({"k8s.node.name": "harbor"}, lambda _: {"asDouble": 90})]),
        metric("seconds", "exponentialHistogram", [(square, responses)], aggregationTemporality=2),
        *(metric(f"odd{n}", "gauge", [each]) for n, each in enumerate(buckets)),
    ]
    folder = tmp_path_factory.mktemp("server")
    with PrometheusServer(folder, flags=["--web.enable-otlp-receiver"]) as running:
        # By default it would turn the dots into underscores.
        running.stop()
        with (folder / "prometheus" / "prometheus.yml").open("a") as config:
            config.write("otlp: {translation_strategy: NoTranslation}\n")
        running.start()
        body = {"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}
        requests.post(
            f"{running.url}/api/v1/otlp/v1/metrics", json=body, timeout=60
        ).raise_for_status()
        yield running


@pytest.mark.parametrize(
    ("query", "rates"),
    [("rps", [3, 0]), ("rate(seconds[2m])", [0, 4]), ("rps or rate(seconds[2m])", [3, 4])],
)
@pytest.mark.parametrize("first", ["live", "slots"])
def test_demand_under_dotted_labels_and_from_a_histograms_count(server, query, rates, first):
    planned = spec(forecast={"prometheus": {"query": query, **SETTINGS}})
    demand = QueriedDemand(planned, Prometheus(server.url))
    found = demand.live(NOW) if first == "live" else demand.slots(NOW, 1)[0]
    assert np.nan_to_num(found[:, 1]) / SLOT == pytest.approx(rates)
    assert demand.peaks(NOW, 1)[0, :, 1] / SLOT == pytest.approx(sum(rates))


def test_measurements_under_dotted_labels_and_from_a_histograms_mean(server):
    queries = {"powerQuery": "watts", "latencyQuery": "rate(seconds[2m])"}
    queries |= {"nodeLabel": "k8s.node.name", "modelLabel": SETTINGS["modelLabel"]}
    found = measure(Prometheus(server.url), spec(measurements=queries), NOW)
    assert (found.watts, found.problem) == ({"harbor": 90}, None)
    assert found.latency_ms == pytest.approx({"asr": 250})


def test_an_export_of_a_histogram_has_its_count(server):
    span = {"query": "rate(seconds[2m])", "start": NOW - 60, "end": NOW, "step": 60}
    answer = requests.get(f"{server.url}/api/v1/query_range", span, timeout=30).json()
    assert parse_result(answer["data"])[0].values == pytest.approx([4, 4])


def test_more_than_ten_remarks_on_a_query_are_no_partial_answer(server):
    query = " or ".join([*(f"histogram_quantile(0.5, odd{n})" for n in range(15)), "rps"])
    answer = requests.post(f"{server.url}/api/v1/query", {"query": query, "time": NOW}, timeout=30)
    assert answer.json()["warnings"][-1].endswith("more warning annotations omitted")
    assert Prometheus(server.url).query(query, NOW)[0].values == [3]
