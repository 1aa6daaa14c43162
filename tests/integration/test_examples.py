"""Every example, as it stands, is admitted and followed by the operator."""

import time

import pytest
import yaml

from edgewatt.api.base import KIND
from tests.cluster.base import ROOT, WORKERS
from tests.cluster.processes import eventually
from tests.cluster.prometheus import PrometheusServer, series
from tests.integration.support.gateways import RouteAnswers

EXAMPLES = sorted((ROOT / "examples").glob("*.yaml"))


def history():
    """What the Prometheus example queries: 10 requests a second, and a machine that draws 70 W."""
    # It runs on into the future, so that it is fresh however late it is queried.
    times = range(int(time.time()) - 6 * 3600, int(time.time()) + 3600, 30)
    service = "default-detector-http-8000@kubernetesgateway"
    requests = series("traefik_service_requests_total", base_station="north", service=service)
    watts = series("ipmi_dcmi_power_consumption_watts", hostname="harbor")
    return {
        requests: [(at, 10 * (at - times[0])) for at in times],
        watts: [(at, 70) for at in times],
    }


def follow(site, file):
    """Apply an example, and wait until it is Ready. Returns the plan's name."""
    (plan,) = (item for item in yaml.safe_load_all(file.read_text()) if item["kind"] == KIND)
    site.kubectl("apply", "--server-side", "-f", file)
    site.wait_for("Ready", name=plan["metadata"]["name"])
    return plan["metadata"]["name"]


def test_the_examples_page_lists_them_all():
    page = (ROOT / "examples/README.md").read_text()
    assert not [file.name for file in EXAMPLES if f"({file.name})" not in page]


@pytest.mark.parametrize(
    "file", [file for file in EXAMPLES if file.stem != "prometheus"], ids=lambda file: file.stem
)
def test_an_example_is_served(site, file):
    site.add_nodes(*WORKERS)
    site.start_operator()
    with RouteAnswers(site):
        name = follow(site, file)
    assert set(site.serving(name)) == {model["name"] for model in site.status(name)["models"]}
    assert site.api.list("httproutes")


def test_the_prometheus_example_predicts_and_measures(site, tmp_path):
    site.add_nodes(*WORKERS)
    with PrometheusServer(tmp_path, history=history()) as prometheus:
        site.install(prometheus={"url": prometheus.url}, grants={"prometheus": [site.name]})
        operator = site.start_operator()
        name = follow(site, ROOT / "examples/prometheus.yaml")
        demand = operator.scrape().value("model_demand_requests_per_second")
        assert demand == pytest.approx(10, rel=0.3)
        # Or a Preview, which has no replicas, would raise EdgewattReplicasBelowMinimum.
        assert not operator.scrape().select("model_min_replicas")
        eventually(lambda: site.node_status("harbor", name).get("measuredWatts") == 70)

        # The reading is far below the machine's idle power, as that of its cards alone would be.
        site.edit(name, mode="Apply", slotDuration="5s", forecast={"prometheus": {"history": "5m"}})
        (mismatch,) = eventually(lambda: site.status(name).get("measureAgain"))
        assert mismatch["field"] == "spec.edgeNodes[0].idleWatts"
        assert "counts only the cards" in mismatch["message"]
