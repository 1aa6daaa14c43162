"""Capacity that has proved unlike what the spec says, and the demand that makes up for it.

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
SLOW_SLOTS = 32  # By then it is a tenth past where it last queued, so requests have become smaller.


class Correction(NamedTuple):
    factor: float  # of the stated capacity
    slot: int  # in which it was set
    relapsed: bool = False  # A queue has shown that it had risen too far.
    figures: object = None  # those of the spec that it corrects; None if they are not known

    def at(self, slot: int) -> float:
        """Time alone brings it no higher than the stated figure."""
        slots = min(max(slot - self.slot, 0), 1000)
        slow = min(slots, SLOW_SLOTS) * self.relapsed
        recovered = self.factor * SLOW_RECOVERY**slow * RECOVERY ** (slots - slow)
        return float(min(recovered, max(self.factor, 1)))


class Queue(NamedTuple):
    """One that is being watched, as it was when the watch began."""

    waiting: float
    replicas: int
    has_lowered: bool = False  # the capacity, at some time since it formed


@dataclass(frozen=True)
class Corrections:
    by_model: Mapping[str, Correction] = field(default_factory=dict)
    queues: Mapping[str, Queue] = field(default_factory=dict)
    revision: int = 0  # It rises with each change that no placement has foreseen.

    def factor(self, model: str, slot: int) -> float:
        return self.by_model[model].at(slot) if model in self.by_model else 1.0

    def applied(self, forecast: Forecast, models: tuple[str, ...]) -> Forecast:
        return _Corrected(forecast, self, models) if self.revision or self.by_model else forecast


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
        if outlook.demand is None or not self.corrections.by_model:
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
            ranks=np.stack([ranks[:, 0] / np.maximum(factors, 1), ranks[:, 1] / factors], axis=1),
            live=now(outlook.live),
            lasting=now(outlook.lasting),
            spare=outlook.spare and outlook.spare.scaled(1 / factors[0]),
        )
