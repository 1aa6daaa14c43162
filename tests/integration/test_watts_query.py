"""The meter of `edgewatt measure --watts-query`, on a real Prometheus."""

import time

import pytest

from edgewatt.cli.measure.meters import QueryMeter
from edgewatt.errors import InputError
from edgewatt.forecast.prometheus import Prometheus
from tests.cluster.processes import eventually
from tests.cluster.prometheus import Exporter, PrometheusServer, series

QUERY = "max by (UUID) (DCGM_FI_DEV_POWER_USAGE)"


def cards(**watts):
    """As DCGM exports them: once for each pod."""
    name = "DCGM_FI_DEV_POWER_USAGE"
    return {series(name, UUID=card, pod=pod): each for card, each in watts.items() for pod in "xy"}


def test_a_replicas_cards_add_up_and_a_card_that_goes_missing_is_no_saving(tmp_path):
    with (
        Exporter(cards(a=100, b=120)) as exporter,
        PrometheusServer(tmp_path, targets=[exporter.address]) as server,
    ):
        meter = QueryMeter(Prometheus(server.url), QUERY)
        eventually(lambda: server.query(QUERY))
        assert meter.now() == 220
        mean = meter.begin()
        exporter.values = cards(a=300, b=320)
        eventually(lambda: meter.now() == 620)
        time.sleep(2)
        assert 220 < mean() < 620

        mean = meter.begin()
        exporter.values = cards(a=300)
        eventually(lambda: meter.now() == 300)
        time.sleep(3)
        with pytest.raises(InputError, match="gaps"):
            mean()
        for query, cause in (("absent_metric", "no series"), ("max(", "refused the query")):
            with pytest.raises(InputError, match=cause):
                QueryMeter(Prometheus(server.url), query).now()
