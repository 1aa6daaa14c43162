"""Capacity that has proved lower than the spec says, and the demand that makes up for it.

A model that serves half of its stated rate is planned as if each request were two. So the planner,
the guard and the power curves need know nothing of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from edgewatt.capacity.arrays import Floats
from edgewatt.forecast.outlook import Forecast, Outlook

# The rise of a factor in each slot. It is slower once it has gone too far, since a queue that
# comes back shows a figure that is wrong for good.
RECOVERY, SLOW_RECOVERY = 1.02, 1.003


class Correction(NamedTuple):
    factor: float  # of the stated capacity
    slot: int  # in which it was set
    relapsed: bool = False
    figures: object = None  # those of the spec that it corrects; None if they are not known

    def at(self, slot: int) -> float:
        recovery = SLOW_RECOVERY if self.relapsed else RECOVERY
        return float(min(self.factor * recovery ** min(max(slot - self.slot, 0), 1000), 1))


class Queue(NamedTuple):
    """One that is being watched, as it was when the watch began."""

    waiting: float
    replicas: int
    has_lowered: bool = False  # the capacity, at some time since it formed


@dataclass(frozen=True)
class Corrections:
    lowered: Mapping[str, Correction] = field(default_factory=dict)  # by model
    queues: Mapping[str, Queue] = field(default_factory=dict)
    revision: int = 0  # It rises with each change that no placement has foreseen.

    def factor(self, model: str, slot: int) -> float:
        return self.lowered[model].at(slot) if model in self.lowered else 1.0

    def applied(self, forecast: Forecast, models: tuple[str, ...]) -> Forecast:
        return _Corrected(forecast, self, models) if self.revision or self.lowered else forecast


@dataclass(frozen=True, eq=False)
class _Corrected:
    forecast: Forecast
    corrections: Corrections
    models: tuple[str, ...]

    @property
    def start(self) -> float:
        return self.forecast.start

    @property
    def version(self) -> object:
        return self.forecast.version, self.corrections.revision

    def outlook(self, slot: int, count: int) -> Outlook:
        outlook = self.forecast.outlook(slot, count)
        if outlook.demand is None or not self.corrections.lowered:
            return outlook
        slots = range(slot, slot + len(outlook.demand))
        factors = np.array([[self.corrections.factor(m, k) for m in self.models] for k in slots])
        ranks = outlook.ranks
        if ranks is None:
            ranks = np.repeat(outlook.demand.sum(axis=1)[:, None], 2, axis=1)

        def now(demand: Floats | None) -> Floats | None:
            return None if demand is None else demand / factors[0]

        return replace(
            outlook,
            demand=outlook.demand / factors[:, None],
            # The reading may be false, so what it adds ranks below every model's usual demand.
            ranks=np.stack([ranks[:, 0], ranks[:, 1] / factors], axis=1),
            live=now(outlook.live),
            lasting=now(outlook.lasting),
        )
