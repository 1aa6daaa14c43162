"""What import-linter cannot see: that a reconcile changes none of its inputs."""

from edgewatt.core.reconcile import reconcile
from edgewatt.simulation import operator
from tests.histories.history import run_history


def test_the_same_inputs_give_the_same_decision_and_stay_as_they_were(monkeypatch):
    decisions = []

    def twice(plan, observed, forecast, answers, memory):
        before = repr((observed, answers, memory))
        first = reconcile(plan, observed, forecast, answers, memory)
        second = reconcile(plan, observed, forecast, answers, memory)
        assert repr((observed, answers, memory)) == before
        for part in ("routing", "steps", "next_look", "desired", "assessed"):
            assert getattr(first, part) == getattr(second, part)
        decisions.append(second)
        return second

    monkeypatch.setattr(operator, "reconcile", twice)
    for seed in range(5):
        run_history(seed)
    assert sum(bool(each.steps) for each in decisions) > 20
