"""Status names the figure that a real Prometheus keeps contradicting."""

import time

from tests import plans
from tests.cluster.processes import eventually
from tests.cluster.prometheus import PrometheusServer, series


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
