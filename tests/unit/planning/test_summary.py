import pytest

from edgewatt.planning.summary import summarize
from edgewatt.solver import methods
from tests.unit.planning.tiny import tiny


def test_a_run_is_added_up():
    problem = tiny([10_000, 0, 100_000], target_ms=20, idle_watts=100, peak_watts=300)
    summary = summarize(problem, list(methods.plan_slots("greedy-latency", problem)))

    assert (summary.node_slots_on, summary.model_loads, summary.latency_misses) == (2, 2, 1)
    assert summary.cost.latency_excess == pytest.approx(200 * (0.7 * 10 + 0.3 * 100 - 20))
    assert summary.cloud_share == pytest.approx(30_000 / 110_000)
    assert summary.slot_joules == pytest.approx([120 * 100, 0, 240 * 100])
    assert summary.all_on_joules == pytest.approx(summary.joules + 4 * 100 * 100)
    assert summary.gap is None
