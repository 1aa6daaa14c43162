"""A plan's demand as Prometheus has measured it: the user's query, wrapped in ours."""

import numpy as np

from edgewatt.api.spec import Spec
from edgewatt.forecast.prometheus import Prometheus, TimeSeries
from edgewatt.planning.problem import Floats

SAMPLES_PER_SLOT = 15


class QueriedDemand:
    """A `live.MeasuredDemand`."""

    def __init__(self, spec: Spec, client: Prometheus) -> None:
        assert spec.forecast.prometheus is not None
        self._settings = spec.forecast.prometheus
        self._client = client
        self._slot_seconds = spec.slot_seconds
        self._stations = {station.name: i for i, station in enumerate(spec.base_stations)}
        self._models = {model.name: s for s, model in enumerate(spec.models)}
        self._strangers: set[str] = set()

    def live(self, now: float) -> Floats:
        self._strangers.clear()
        return self._table(self._client.query(self._rate(), now), now, 1)[0, :]

    def mean(self, span: float, now: float) -> Floats:
        return self._table(self._client.query(self._mean(span), now), now, 1)[0, :]

    def slots(self, first_end: float, count: int) -> Floats:
        step = self._slot_seconds
        last_end = first_end + (count - 1) * step
        answer = self._client.query_range(self._mean(step), first_end, last_end, step)
        return self._table(answer, first_end, count)

    def why_empty(self) -> str:
        if not self._strangers:
            return "the query gives no series"
        labels = f"{self._settings.base_station_label} and {self._settings.model_label}"
        return (
            f"the labels {labels} of no series name a base station and a model of this plan; "
            f"one series has {min(self._strangers)}"
        )

    def left_out(self) -> str:
        if not self._strangers:
            return ""
        count, example = len(self._strangers), min(self._strangers)
        return f"{count} series that the plan does not name are left out, as {example}."

    def _rate(self) -> str:
        """The user's query by pair. The comparison drops NaN, which would spoil a whole sum."""
        labels = f"{self._settings.base_station_label}, {self._settings.model_label}"
        return f"sum by ({labels}) (({self._settings.query}\n) >= 0)"

    def _mean(self, span: float) -> str:
        # Prometheus 2 includes both ends of a range and 3 only one; 1 ms less is the same in both.
        step_ms = round(1000 * max(self._slot_seconds / SAMPLES_PER_SLOT, 1))
        return f"avg_over_time(({self._rate()})[{round(1000 * span) - 1}ms:{step_ms}ms])"

    def _table(self, answer: list[TimeSeries], first: float, count: int) -> Floats:
        """Rates a slot apart, as requests per slot. What the answer lacks is NaN, never zero."""
        table = np.full((count, len(self._stations), len(self._models)), np.nan)
        for series in answer:
            station = series.labels.get(self._settings.base_station_label, "")
            model = series.labels.get(self._settings.model_label, "")
            if station not in self._stations or model not in self._models:
                self._strangers.add(f"({station[:63]!r}, {model[:63]!r})")
                continue
            rows = np.rint((series.times - first) / self._slot_seconds).astype(int)
            requests = series.values * self._slot_seconds
            sound = (rows >= 0) & (rows < count) & (requests <= 1e12)
            table[rows[sound], self._stations[station], self._models[model]] = requests[sound]
        return table
