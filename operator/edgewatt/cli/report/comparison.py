"""The methods' results on one demand, and the words and figures that every output shares."""

from dataclasses import asdict, dataclass
from typing import Any

from pydantic.alias_generators import to_camel

from edgewatt.api.spec import Spec
from edgewatt.cli.plan_output import JOULES_PER_KWH, energy_fields
from edgewatt.cli.unnamed_cloud import UnnamedCloud, json_fields, warning
from edgewatt.forecast.replay import Replay
from edgewatt.planning.problem import Problem
from edgewatt.planning.summary import Summary

PERFECT = "perfect knowledge"

_RULES = {"lastSlot": "same as the last slot", "yesterday": "same slot yesterday"}


@dataclass(frozen=True, eq=False)
class Comparison:
    plan_name: str
    spec: Spec
    problem: Problem  # the slots that were scored
    results: dict[str, Summary]  # by method; a replay adds PERFECT, for the first method
    caveats: list[str]
    replay: Replay | None = None

    @property
    def first(self) -> Summary:
        return next(iter(self.results.values()))

    def unnamed_cloud(self, summary: Summary) -> UnnamedCloud | None:
        return UnnamedCloud.of(self.spec, summary)

    def cloud_warning(self) -> str:
        """Empty unless some result rests on a cloud that the manifest does not name."""
        clouds = {m: cloud for m, r in self.results.items() if (cloud := self.unnamed_cloud(r))}
        return warning(self.spec, clouds, replay=self.replay is not None)

    def over_limit(self, summary: Summary) -> int:
        """Pairs of node and slot whose utilization is over `limits.compute`."""
        limit = self.problem.network.compute_limit + 1e-4
        return sum(int((score.utilization > limit).sum()) for score in summary.scores)

    def table(self) -> dict[str, list[str]]:
        """A row for each figure, with a cell for each method."""
        results, (slots, _, models) = list(self.results.values()), self.problem.demand.shape
        in_watts = self.problem.network.energy
        title, per = ("Mean power, W", slots) if in_watts else ("Total cost", 1)
        rows = {title: [f"{each.cost.total / per:,.2f}" for each in results]}
        for term in asdict(self.first.cost):
            if any(costs := [getattr(each.cost, term) / per for each in results]):
                rows[f"  {to_camel(term)}"] = [f"{cost:,.0f}" for cost in costs]
        rows |= {
            "Energy, kWh": [f"{each.joules / JOULES_PER_KWH:,.2f}" for each in results],
            "  against all on": [f"{-saving(each):+z.1%}" for each in results],
            "Mean nodes on": [f"{each.node_slots_on / slots:.2f}" for each in results],
            "Model loads": [f"{each.model_loads:,}" for each in results],
            "Node switches": [f"{each.node_switches:,}" for each in results],
            f"Latency misses of {slots * models:,}": [f"{r.latency_misses:,}" for r in results],
            "Node-slots over limit": [f"{self.over_limit(each):,}" for each in results],
            "Sent to the cloud": [f"{each.cloud_share:.1%}" for each in results],
        }
        if in_watts:
            rows["Unserved"] = [f"{each.unserved_share:.2%}" for each in results]
        if any(clouds := [self.unnamed_cloud(each) for each in results]):
            rows["  with no cloudBackend"] = [c.percent if c else "0.0%" for c in clouds]
        return rows | {"Planning time, s": [f"{each.seconds:.2f}" for each in results]}

    def notes(self) -> list[str]:
        """What a reader must know in order not to read too much into the figures."""
        assumed = self.problem.network.watts_assumed
        priced = self.problem.network.energy and self.first.cost.cloud
        others = "and the cloud's joulesPerRequest," if priced else "alone"
        notes = [
            f"Energy is estimated, on a line from idle to peak watts, for the edge nodes {others} "
            "and with idle nodes powered off. A node that is only cordoned saves nothing.",
            "A latency miss is a model whose mean network latency in a slot is over its target.",
        ]
        if any(each.unserved_share for each in self.results.values()):
            notes.append("A method that leaves requests unserved uses no energy for them.")
        if assumed.any():
            notes.append(
                f"Watts are assumed for {assumed.sum()} of {len(assumed)} nodes: set idleWatts "
                "and peakWatts."
            )
        return [self._knowledge(), *notes, *self.caveats]

    def _knowledge(self) -> str:
        if self.replay is None:
            return "Every method knew the demand in advance; --replay plans from the past alone."
        errors = self.replay.errors()
        method, best = next(iter(self.results)), self.results[PERFECT].cost.total
        extra = self.first.cost.total / best - 1 if best else 0
        rules = [f"{errors[key]:.1%} for {_RULES[key]}" for key in _RULES if key in errors]
        fate = "unserved, or else " * self.problem.network.energy + "sent to the cloud"
        return (
            f"Replay: after {self.replay.warm_up:,} slots of history, each slot was planned on "
            f"quantile {self.replay.quantile:g} of a prediction from the past alone, and scored on "
            "what then came, with its weights unchanged; load past a node's whole compute is "
            f"charged as {fate}. {method} cost {extra:+.1%} "
            f"against perfect knowledge. The prediction's error was {errors['predicted']:.1%} "
            f"({', '.join(rules)})."
        )

    def as_json(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "slots": len(self.problem.demand),
            "wattsAssumed": bool(self.problem.network.watts_assumed.any()),
            "methods": {
                name: self._figures(r) for name, r in self.results.items() if name != PERFECT
            },
        }
        if self.replay:
            found["replay"] = {
                "warmUpSlots": self.replay.warm_up,
                "quantile": self.replay.quantile,
                "errors": self.replay.errors(),
                "perfectKnowledge": self._figures(self.results[PERFECT]),
            }
        return found

    def _figures(self, summary: Summary) -> dict[str, Any]:
        return {
            "totalCost": summary.cost.total,
            "costs": {to_camel(term): cost for term, cost in asdict(summary.cost).items()},
            "energyJoules": summary.joules,
            "allOnEnergyJoules": summary.all_on_joules,
            "nodeSlotsOn": summary.node_slots_on,
            "modelLoads": summary.model_loads,
            "nodeSwitches": summary.node_switches,
            "latencyMisses": summary.latency_misses,
            "nodeSlotsOverLimit": self.over_limit(summary),
            "cloudShare": summary.cloud_share,
            "seconds": summary.seconds,
            **energy_fields(self.problem.network, summary),
            **json_fields(self.unnamed_cloud(summary)),
        }


def saving(summary: Summary) -> float:
    """The part of the energy of every node left on that a method saves."""
    return 1 - summary.joules / summary.all_on_joules if summary.all_on_joules else 0.0
