"""The demand queries of docs/forecasts.md, as they stand there, on a real gateway's metrics."""

import os
import re
import time

import numpy as np
import yaml
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.forecast.prometheus import Prometheus
from edgewatt.forecast.queries import QueriedDemand
from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.cluster.prometheus import PrometheusServer
from tests.cluster.site import PLAN
from tests.integration.support import traffic

PAGE = (ROOT / "docs/forecasts.md").read_text()
# Each name begins as another does, so that no pattern tells them apart by luck.
STATIONS, MODELS = ("quay", "quay-0"), ("chat", "chat-70b")
PARTS = np.array([[1, 2], [4, 3]])  # of every ten requests
SLOT, WINDOW = 15, 12


def documented():
    """The queries for the gateway that is being tested."""
    metric = "envoy_cluster" if os.environ.get("GATEWAY") == "envoy" else "traefik_"
    return [each for each in re.findall(r"```promql\n(.*?)```", PAGE, re.DOTALL) if metric in each]


def test_the_examples_query_is_one_that_is_tested():
    plan = yaml.safe_load((ROOT / "examples/prometheus.yaml").read_text())
    query = plan["spec"]["forecast"]["prometheus"]["query"].replace("detector", "chat-70b|chat")
    assert "".join(query.split()) in "".join(PAGE.replace("(?:city-)", "(?:prometheus-)").split())


@in_network_namespace
def test_demand_is_read_by_station_and_model(site, gateway, tmp_path):
    def spec(query):
        query = query.replace("default", site.name).replace("city", PLAN)
        models = [plans.model(name, pod_annotations=traffic.SERVED) for name in MODELS]
        raw = plans.spec(0.5, slot=SLOT, models=models, stations=STATIONS)
        raw["forecast"]["prometheus"] = {"query": query.replace("[1m]", f"[{WINDOW}s]")}
        return raw

    def is_read():
        now = time.time()
        sent = sum(now - WINDOW < answer.sent_at for answer in answers) / WINDOW
        for source in sources:
            assert source.live(now) / SLOT == approx(PARTS / 10 * sent, rel=0.15)

    site.add_nodes(*plans.NODES)
    operator = site.start_operator()
    site.apply(spec(documented()[0]))
    pairs = [(STATIONS[i], MODELS[s]) for (i, s), n in np.ndenumerate(PARTS) for _ in range(n)]
    with (
        traffic.back_ends(site),
        traffic.steady_load(gateway, pairs, per_second=30) as answers,
        PrometheusServer(tmp_path, targets=[operator.address, gateway.metrics()]) as server,
    ):
        client = Prometheus(server.url)
        sources = [QueriedDemand(check_spec(spec(query)), client) for query in documented()]
        eventually(is_read)
        # Its history must have no hole where the operator was away.
        operator.kill()
        eventually(lambda: not server.query("edgewatt_route_rule_info"))
        eventually(is_read)
        for source in sources:
            assert np.isfinite(source.slots(time.time(), 1)).all()
            assert np.isfinite(source.peaks(time.time(), 1)[0, -1]).all()
