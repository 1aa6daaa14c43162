"""Everything that one reconcile saw and decided, from which its status is written."""

from dataclasses import dataclass

from edgewatt.api.status import AvoidedPair
from edgewatt.cluster.executor import Scene
from edgewatt.cluster.sites import Why
from edgewatt.controller.course import Facts, Heading
from edgewatt.forecast.measurements import Measured
from edgewatt.rollout.state import Decision, Pair, World


@dataclass(frozen=True, eq=False)
class Outcome:
    facts: Facts
    scene: Scene
    world: World
    heading: Heading
    decision: Decision
    refusals: list[str]  # writes that the API server turned down
    avoided: list[AvoidedPair]
    planned_since: dict[str, float]
    forecast_problem: Why | None
    measured: Measured

    @property
    def preview(self) -> bool:
        return self.facts.spec.mode == "Preview"

    @property
    def unready(self) -> list[Pair]:
        """Planned replicas that are not serving their present template."""
        return sorted(p for p in self.heading.goal.pairs if not self.world.replica(p).updated)

    @property
    def stuck(self) -> bool:
        failed = self.world.avoided.intersection(self.unready)
        return not self.preview and bool(self.decision.blocked or failed)
