"""Status names the figure that a real Prometheus keeps contradicting."""

import re
import time

from pytest import approx

from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.processes import eventually
from tests.cluster.prometheus import Exporter, PrometheusServer, series


def test_a_busy_model_that_answers_slowly_is_to_be_measured_again(site, tmp_path):
    times = range(int(time.time()) - 600, int(time.time()) + 3600, 30)
    history = {series("seconds", model=plans.MODEL): [(at, 0.4) for at in times]}
    capacity = {"node": "harbor", "requestsPerSecond": 100, "p95Ms": 100}

    def spec(**measured):
        raw = plans.spec(0.9, slot=5, models=[plans.model(capacity=[capacity | measured])])
        del raw["models"][0]["gopPerRequest"]
        for node in raw["edgeNodes"]:
            del node["gops"]
        return raw | {"measurements": {"latencyQuery": "seconds"}}

    site.add_nodes(*plans.NODES)
    with PrometheusServer(tmp_path, history=history) as prometheus:
        site.install(prometheus={"url": prometheus.url}, grants={"prometheus": [site.name]})
        site.start_operator()
        site.apply(spec())
        (mismatch,) = eventually(lambda: site.status().get("measureAgain"))
        assert mismatch["field"] == "spec.models[0].capacity"
        assert "takes 400 ms" in mismatch["message"]
        assert "requests may be queueing" in mismatch["message"]

        site.apply(spec(p95Ms=400))
        eventually(lambda: not site.status().get("measureAgain"))
        assert site.model_status(plans.MODEL)["measuredLatencyMs"] == 400


def test_a_queue_in_vllms_metric_lowers_the_capacity_and_outlives_the_operator(site, tmp_path):
    page = (ROOT / "docs/forecasts.md").read_text()
    (query,) = re.findall(r"waitingQuery: >-\n(.*?)```", page, re.DOTALL)
    waiting = series("vllm:num_requests_waiting", namespace="default", model_name=plans.MODEL)
    demand = {series("rps", base_station=plans.STATION, model=plans.MODEL): 56}
    raw = plans.spec(0.8, slot=60, rollout={"drainTime": "1s"})
    raw["forecast"]["prometheus"] = {"query": "rps", "waitingQuery": query}

    site.add_nodes(*plans.NODES)
    with (
        Exporter(demand | {waiting: 0}) as exporter,
        PrometheusServer(tmp_path, targets=[exporter.address]) as prometheus,
    ):
        site.install(prometheus={"url": prometheus.url}, grants={"prometheus": [site.name]})
        operator = site.start_operator()
        site.apply(raw)
        eventually(lambda: site.serving() == {plans.MODEL: {"harbor"}})
        exporter.values = demand | {waiting: 40}
        eventually(lambda: site.model_status(plans.MODEL)["capacityFactor"] <= 0.6)
        exporter.values = demand | {waiting: 0}
        eventually(lambda: site.serving()[plans.MODEL] >= {"harbor", "market"})

        operator.kill()
        operator = site.start_operator()
        eventually(lambda: operator.scrape().value("model_capacity_ratio") < 0.7)
        # It has too short a past to go by, so it is planned with the margin of 70%.
        planned = site.model_status(plans.MODEL)["requestsPerSecond"]
        assert planned == approx(56 * 0.95 / 0.7, rel=0.01)
