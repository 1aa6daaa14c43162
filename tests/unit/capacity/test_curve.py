import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.capacity.curve import Curve

LLM = Curve.through([(4, 420), (0, 50), (1, 350), (2, 340), (8, 500)])


def test_it_is_straight_between_its_points_and_does_not_fall_past_the_last():
    assert [LLM.at(rate) for rate in (0, 0.5, 1.5, 8, 10)] == [50, 200, 345, 500, 540]
    assert Curve.through([(0, 50), (1, 400), (2, 300)]).at(5) == 300


def test_a_rate_that_is_rounded_to_below_zero_is_none():
    assert LLM.at(-1e-15) == 50


def test_an_llm_has_a_step_and_a_straight_line_has_none():
    step, slope = LLM.from_below(6)
    assert (step.high, step.at(0), step.at(1), slope[-1].at(6)) == pytest.approx((1, 50, 350, 460))
    assert Curve.through([(0, 10), (2, 30), (8, 90)]).from_below(6)[0] is None


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 900), min_size=2, max_size=8), st.floats(0.3, 9))
def test_from_below_is_nowhere_above_the_curve_and_meets_it_when_full(watts, most):
    curve = Curve.through(enumerate(watts))
    step, slope = curve.from_below(most)

    def below(rate):
        on_slope = max(piece.at(rate) for piece in slope)
        return min(on_slope, step.at(rate)) if step and rate <= step.high else on_slope

    assert all(below(rate) <= curve.at(rate) + 1e-3 for rate in np.linspace(0, most, 50))
    assert below(most) == pytest.approx(curve.at(most), abs=1e-3)
