"""What the operator asks of any source of demand."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol

from edgewatt.planning.problem import Floats


@dataclass(frozen=True, eq=False)
class Outlook:
    """The demand from one slot on, and the state of the source that it came from."""

    demand: Floats | None  # (K, I, S), shorter at the forecast's end; None with no forecast
    reason: str  # with `message`, for the ForecastReady condition
    message: str
    healthy: bool
    revision: int = 0  # changes only when plans already made must be made again
    ends_at: float | None = None  # epoch seconds at which the forecast runs out
    error: float | None = None  # recent absolute forecast error, as a part of demand
    scatter: Floats | None = None  # of a prediction; for `margin.plan_with_margin`


class DemandSource(Protocol):
    @property
    def start(self) -> float:
        """Epoch seconds at which slot 0 begins."""

    @property
    def refresh_seconds(self) -> float | None:
        """How often to call `refresh`; None when it does nothing."""

    def refresh(self, now: float) -> None:
        """Blocks on I/O and never raises. `outlook` may be called meanwhile."""

    def outlook(self, slot: int, count: int) -> Outlook:
        """At most `count` slots from `slot` on, at once."""


def timestamp(epoch_seconds: float) -> str:
    """RFC 3339, in UTC."""
    return datetime.fromtimestamp(epoch_seconds, UTC).isoformat().replace("+00:00", "Z")


def not_started(start: float) -> Outlook:
    return Outlook(None, "NotStarted", f"The forecast starts at {timestamp(start)}.", False)
