"""Which rate to try next, and what the trials so far show. It sends nothing itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

PRECISION = 1.05  # the search ends when a rate that fails is this near to one that holds
MOST_FAILED = 0.01  # of a trial's requests
_FULL_TRIALS = 8  # that would fit in the time
_FEWEST_REQUESTS = 20  # of a short trial; a 95th percentile needs about so many
_GROWTH = 0.02  # seconds of response time for each second of a trial: the rate is 2% too high

Verdict = Literal["holds", "too slow", "queue grows", "fails", "sender too slow"]


@dataclass(frozen=True)
class Trial:
    rate: float
    full: bool  # of full length; a short one only finds the range
    sent: int
    failed: int
    p50: float  # seconds; infinite if so many failed
    p95: float
    verdict: Verdict

    @property
    def holds(self) -> bool:
        return self.verdict == "holds"


def verdict(due: Sequence[float], took: Sequence[float], target: float) -> Verdict:
    """Of requests by when each was due, and how long after that it was answered; or infinity."""
    at, times = np.array(due), np.array(took)
    answered = np.isfinite(times)
    if (~answered).mean() > MOST_FAILED:
        return "fails"
    if percentile(took, 95) > target:
        return "too slow"
    # Under a generous target, a queue could grow for a whole trial and never pass it.
    thirds = np.array_split(np.flatnonzero(answered), 3)
    if len(thirds[2]) >= 5:
        first, middle, last = (np.median(times[third]) for third in thirds)
        lasted = np.median(at[thirds[2]]) - np.median(at[thirds[0]])
        if first < middle < last and last - first > max(_GROWTH * lasted, first / 2):
            return "queue grows"
    return "holds"


def percentile(took: Sequence[float], which: int) -> float:
    return float(np.percentile(took, which, method="inverted_cdf"))


@dataclass(frozen=True)
class Search:
    target: float  # seconds
    max_rate: float
    max_seconds: float

    def next_trial(self, trials: Sequence[Trial], alone: float) -> tuple[float, bool] | None:
        """Its rate, and whether it is a full one. `alone` is the time of a request by itself."""
        if not trials:
            return min(0.25 / alone, self.max_rate, 10.0), False
        # A few slow answers decide a short trial, so one that only just missed is tried again.
        last = trials[-1]
        is_first = sum(trial.rate == last.rate for trial in trials) == 1
        if is_first and last.verdict == "too slow" and not last.full and last.p50 < self.target / 4:
            return last.rate, False
        low, high = self.bracket(trials)
        if low is None:
            rate = min(trial.rate for trial in trials) / 2
            return (rate, False) if rate * self._full_seconds >= 2 else None
        if high is None and low.rate < self.max_rate:
            # While nothing queues yet, the limit is far off.
            factor = 3 if low.p95 < self.target / 4 and low.p50 < 1.2 * alone else 2
            return min(factor * low.rate, self.max_rate), False
        if high and high.rate > PRECISION * low.rate:
            return math.sqrt(low.rate * high.rate), True
        if high and not high.full:
            return high.rate, True
        # Near the limit one trial may be lucky, so the result must hold twice.
        held = sum(trial.full and trial.rate == low.rate for trial in trials)
        return (low.rate, True) if held < (2 if high else 1) else None

    def seconds(self, rate: float, full: bool) -> float:
        short = max(self._full_seconds / 8, _FEWEST_REQUESTS / rate, 3 * self.target)
        return self._full_seconds if full else min(short, self._full_seconds)

    @staticmethod
    def bracket(trials: Sequence[Trial]) -> tuple[Trial | None, Trial | None]:
        """The highest rate that held below any that did not, and the lowest that did not."""
        latest = {trial.rate: trial for trial in trials}.values()
        high = min((t for t in latest if not t.holds), key=lambda t: t.rate, default=None)
        below = (t for t in latest if t.holds and (high is None or t.rate < high.rate))
        return max(below, key=lambda t: t.rate, default=None), high

    @property
    def _full_seconds(self) -> float:
        return self.max_seconds / _FULL_TRIALS
