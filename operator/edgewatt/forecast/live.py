"""Demand predicted from its history in Prometheus, and raised when live demand outruns it."""

import logging
import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from edgewatt.api.base import seconds
from edgewatt.api.checks import MAX_FORECAST_VALUES
from edgewatt.api.spec import Spec
from edgewatt.forecast.outlook import Outlook, not_started
from edgewatt.forecast.predictor import Predictor
from edgewatt.forecast.prometheus import Prometheus, PrometheusError, TimeSeries
from edgewatt.planning.problem import Floats

HORIZON_SLOTS = 100  # the longest look-ahead, and the slots before it
MAX_HISTORY_SLOTS = 8064  # four weeks of 5-minute slots
SAMPLES_PER_SLOT = 15
SURGE_RATIO = 1.25  # live demand for one model, over what was planned for
STALE_RATIO = 1.05  # the compute that a slot is now predicted to need, over the same

_POINTS_PER_ANSWER = 300_000
_SLOTS_PER_ANSWER = 2000

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Published:
    first_slot: int
    outlook: Outlook  # from `first_slot` on


class _NoData(PrometheusError):
    reason = "NoData"


class LiveSource:
    """`refresh` does all the work and publishes a table, from which `outlook` only cuts slices."""

    def __init__(self, spec: Spec, client: Prometheus) -> None:
        assert spec.forecast.prometheus is not None
        self._settings = spec.forecast.prometheus
        self._client = client
        self._slot_seconds = spec.slot_seconds
        self._headroom = spec.headroom
        self._work = np.array([model.gop_per_request for model in spec.models])
        self._stations = {station.name: i for i, station in enumerate(spec.base_stations)}
        self._models = {model.name: s for s, model in enumerate(spec.models)}
        self._shape = (len(self._stations), len(self._models))
        self.start = spec.forecast.start.timestamp() if spec.forecast.start else 0.0
        self.refresh_seconds = min(max(self._slot_seconds / 10, 1.0), 30.0)

        self._history_slots = min(
            int(seconds(self._settings.history) / self._slot_seconds),
            MAX_HISTORY_SLOTS,
            MAX_FORECAST_VALUES // math.prod(self._shape),
        )
        self._learnt = Predictor(self._shape, self._slot_seconds, self._history_slots)
        self._learnt_until: int | None = None  # the first slot that it has not observed
        self._basis: tuple[int, Predictor] | None = None  # the last good one, and its next slot
        self._surge: tuple[int, Floats] | None = None  # the last slot of a raised floor, and it
        self._strangers: set[str] = set()

        self._refreshing = threading.Lock()
        self._lock = threading.Lock()  # over the two below
        self._planned_for: dict[int, Floats] = {}  # by slot: the least handed out, per model
        self._published = _Published(
            0, Outlook(None, "Loading", "Reading the demand's history from Prometheus.", False)
        )

    def outlook(self, slot: int, count: int) -> Outlook:
        if slot < 0:
            return not_started(self.start)
        with self._lock:
            whole = self._published.outlook
            if whole.demand is None:
                return whole
            # A caller whose clock is a moment behind, or a refresh that hangs, gets the nearest.
            rows = np.arange(slot, slot + count) - self._published.first_slot
            demand = whole.demand[rows.clip(0, len(whole.demand) - 1)]
            if count:
                totals = demand[0].sum(axis=0)
                self._planned_for[slot] = np.minimum(self._planned_for.get(slot, totals), totals)
            return replace(whole, demand=demand)

    def refresh(self, now: float) -> None:
        if not self._refreshing.acquire(blocking=False):
            return
        slot = math.floor((now - self.start) / self._slot_seconds)
        try:
            self._publish(slot, self._update(now, slot), "Available", self._summary())
        except Exception as error:
            if not isinstance(error, PrometheusError):
                log.exception("The forecast could not be refreshed")
            held = "The last good forecast is held." if self._basis else "There is no forecast yet."
            message = f"spec.forecast.prometheus: {error}. {held}"
            self._publish(slot, None, getattr(error, "reason", PrometheusError.reason), message)
        finally:
            self._refreshing.release()

    def _update(self, now: float, slot: int) -> Floats:
        """Learn from the slots that have ended, and return a slot's worth of live demand."""
        self._strangers.clear()
        live: Floats = self._table(self._client.query(self._rate(), now), now, 1)[0]
        silent = np.isnan(live).all()
        if not silent or self._basis is None:
            self._catch_up(slot)
        if silent:
            if self._basis is None and self._learnt.ready:
                self._basis = (slot, self._learnt.copy())
            raise _NoData(self._why_empty())
        # The next slot is planned before this one ends, so what has come so far stands in for it.
        elapsed = now - self.start - slot * self._slot_seconds
        if not self._learnt.ready:
            self._basis = (slot, self._learnt.supposing(live))
        elif elapsed >= self._slot_seconds / 2:
            so_far = self._table(self._client.query(self._mean(elapsed), now), now, 1)[0]
            self._basis = (slot + 1, self._learnt.supposing(so_far))
        else:
            self._basis = (slot, self._learnt.copy())
        return np.nan_to_num(live)

    def _catch_up(self, slot: int) -> None:
        oldest = slot - self._history_slots
        if self._learnt_until is None or self._learnt_until < oldest:
            self._learnt = Predictor(self._shape, self._slot_seconds, self._history_slots)
            self._learnt_until = oldest
        step, query = self._slot_seconds, self._mean(self._slot_seconds)
        most = min(max(_POINTS_PER_ANSWER // math.prod(self._shape), 1), _SLOTS_PER_ANSWER)
        while (count := min(slot - self._learnt_until, most)) > 0:
            first_end = self.start + (self._learnt_until + 1) * step
            answer = self._client.query_range(
                query, first_end, first_end + (count - 1) * step, step
            )
            for demand in self._table(answer, first_end, count):
                self._learnt.observe(demand)
            self._learnt_until += count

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
        table = np.full((count, *self._shape), np.nan)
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

    def _why_empty(self) -> str:
        if not self._strangers:
            return "the query gives no series"
        labels = f"{self._settings.base_station_label} and {self._settings.model_label}"
        return (
            f"the labels {labels} of no series name a base station and a model of this plan; "
            f"one series has {min(self._strangers)}"
        )

    def _summary(self) -> str:
        message = f"Predicted from Prometheus at quantile {self._settings.quantile:g}."
        if unseen := self._basis and self._basis[1].unseen_pairs:
            message += f" {unseen} pairs of base station and model never had a series."
        if self._strangers:
            count, example = len(self._strangers), min(self._strangers)
            message += f" {count} series that the plan does not name are left out, as {example}."
        return message

    def _publish(self, slot: int, live: Floats | None, reason: str, message: str) -> None:
        demand = self._predict(slot)
        with self._lock:
            before = self._published.outlook
            self._planned_for = {k: v for k, v in self._planned_for.items() if k >= slot}
            replan = demand is not None and before.demand is None
            if demand is not None and live is not None:
                replan |= self._note_surge(slot, live, demand[0])
            if demand is not None and self._surge:
                # With no live figure, nothing says that the surge is over.
                if live is None and self._surge[0] >= slot - 1:
                    self._surge = (slot + 1, self._surge[1])
                raised = demand[: max(self._surge[0] + 1 - slot, 0)]
                np.maximum(raised, self._surge[1], out=raised)
            if demand is not None and slot in self._planned_for:
                # The slot was planned a slot ago, on less history than there is now.
                planned = self._planned_for[slot] + np.sqrt(self._planned_for[slot] + 1)
                ratio = max(STALE_RATIO, self._headroom)
                replan |= bool(demand[0].sum(axis=0) @ self._work > ratio * planned @ self._work)
            if replan:
                self._planned_for.clear()
            revision, error = before.revision + replan, self._learnt.error
            outlook = Outlook(demand, reason, message, live is not None, revision)
            outlook = replace(outlook, error=error, scatter=self._learnt.scatter)
            self._published = _Published(slot, outlook)

    def _predict(self, slot: int) -> Floats | None:
        if self._basis is None:
            return None
        next_slot, predictor = self._basis
        count = max(min(HORIZON_SLOTS, MAX_FORECAST_VALUES // math.prod(self._shape)), 2)
        leads = [max(each - next_slot, 0) for each in range(slot, slot + count)]
        demand = predictor.predict(leads, self._settings.quantile)
        # A slot keeps the forecast that it had when its own demand began to count as history.
        row, held = slot - self._published.first_slot, self._published.outlook.demand
        if next_slot > slot and held is not None and 0 <= row < len(held):
            demand[0] = held[row]
        return demand

    def _note_surge(self, slot: int, live: Floats, forecast: Floats) -> bool:
        """Raise this slot and the next to live demand, for the models that outran their plan."""
        standing = self._surge[1] if self._surge and self._surge[0] >= slot else 0 * live
        planned = self._planned_for.get(slot, np.maximum(forecast, standing).sum(axis=0))
        # Three deviations of a Poisson count keep the noise of a quiet model from replanning.
        limit = planned * max(SURGE_RATIO, self._headroom) + 3 * np.sqrt(planned + 1)
        outrun = live.sum(axis=0) > limit
        # Nor does a burst that is too light to matter, unless its model was planned to be idle.
        extra = ((live.sum(axis=0) - planned) * outrun) @ self._work
        if not (extra > (STALE_RATIO - 1) * planned @ self._work or (planned[outrun] < 1).any()):
            return False
        self._surge = (slot + 1, np.where(outrun, live, standing))
        return True
