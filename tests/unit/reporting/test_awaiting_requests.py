import pytest

from tests.unit.core.test_no_data import Away, Empty, applied


@pytest.mark.parametrize(
    ("measured", "ready", "forecast"),
    [(Empty, "Serving", "NoData"), (Away, "ForecastSourceUnavailable", "SourceUnavailable")],
)
def test_a_plan_that_lacks_only_its_first_request_is_ready(monkeypatch, measured, ready, forecast):
    _, tenant = applied(monkeypatch, measured)
    reasons = {each.type: each.reason for each in tenant.status.conditions}
    assert (reasons["Ready"], reasons["ForecastReady"]) == (ready, forecast)
