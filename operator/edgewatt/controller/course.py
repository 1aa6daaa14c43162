"""From the clock and the forecast to the rollout's target: this slot's goal, and the next."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edgewatt.api.spec import Spec
from edgewatt.api.timing import Timing
from edgewatt.api.to_problem import to_policy
from edgewatt.cluster.sites import Site, Why
from edgewatt.controller.all_on import all_on
from edgewatt.controller.goal import Goal, goal_of
from edgewatt.controller.schedule import Request, Schedule
from edgewatt.controller.situation import Switches, attempts, pair_mask, shortage
from edgewatt.forecast.source import DemandSource, Outlook
from edgewatt.planning.problem import History, Network
from edgewatt.rollout.state import Pair, Target

PLANNING = Why("Planning", "this slot's placement is being computed")
_MAX_SLOTS_AHEAD = 16


@dataclass(frozen=True, eq=False)
class Facts:
    """What one reconcile knows."""

    now: float
    spec: Spec
    generation: int
    network: Network
    sites: Mapping[str, Site]
    running: frozenset[Pair]
    avoided: tuple[Pair, ...]
    source: DemandSource | None
    stuck: bool  # the rollout could not follow the last goal

    @property
    def origin(self) -> float:
        return self.source.start if self.source else 0.0

    @property
    def slot(self) -> int:
        return math.floor((self.now - self.origin) / self.spec.slot_seconds)

    def begins(self, slot: int) -> float:
        return self.origin + slot * self.spec.slot_seconds


@dataclass(frozen=True)
class Heading:
    goal: Goal
    target: Target
    holding: Why | None = None  # why the goal is an earlier one, and nothing is scaled down
    outlook: Outlook | None = None
    late: bool = False  # this slot has just begun with no placement
    alarms: list[float] = field(default_factory=list)  # when to look again


class Course:
    def __init__(self, schedule: Schedule, switches: Switches, goal: Goal) -> None:
        self.switches, self.goal = switches, goal
        self._schedule = schedule
        self._slot: int | None = None

    def hold(self, why: Why, outlook: Outlook | None = None) -> Heading:
        target = Target(self.goal.pairs, self.goal.nodes_on, hold=True)
        return Heading(self.goal, target, why, outlook)

    def follow(self, facts: Facts) -> Heading:
        slot, source = facts.slot, facts.source
        outlook = source.outlook(slot, 1) if source else None
        replanned = self._schedule.advance(slot, _inputs(facts, outlook))
        new_slot, self._slot = self._slot not in (None, slot), slot
        alarms = [facts.begins(slot + 1)]
        if facts.spec.mode == "AllOn":
            return replace(self._all_on(facts, outlook), alarms=alarms)
        if source is None or outlook is None:
            return self.hold(Why("ForecastUnavailable", "there is no forecast"))

        if solved := self._schedule.solved.get(slot):
            self._adopt(facts, solved.goal)
            self._schedule.tighten(slot, Timing(facts.spec).tighten)
            heading = Heading(self.goal, Target(self.goal.pairs, self.goal.nodes_on), None, outlook)
        elif outlook.demand is None:
            heading = self.hold(Why(f"Forecast{outlook.reason}", outlook.message), outlook)
        elif failure := self._schedule.failures.get(slot):
            heading = self.hold(failure.why, outlook)
        else:
            heading = replace(self.hold(PLANNING, outlook), late=new_slot and not replanned)
        alarms += self._solve_next(facts, source)
        return self._with_coming(facts, replace(heading, alarms=alarms))

    def _adopt(self, facts: Facts, goal: Goal) -> None:
        self.goal = goal
        self.switches.record(facts.sites, goal.nodes_on, facts.begins(facts.slot))

    def _all_on(self, facts: Facts, outlook: Outlook | None) -> Heading:
        network = facts.network
        running = pair_mask(network, facts.running)
        placement = all_on(network, running)
        demand = np.zeros(placement.cloud_share.shape)
        if outlook and outlook.demand is not None:
            demand = outlook.demand[0]
        history = replace(History.empty(network), loaded=running, node_on=placement.node_on)
        reasons = dict.fromkeys(network.nodes, Why("AllOn", "the plan's mode is AllOn"))
        goal = replace(
            goal_of(network, demand, placement, history, reasons),
            nodes_on=frozenset(name for name, site in facts.sites.items() if site.node.usable),
            concession=shortage(network, placement.loaded.sum(axis=1), "no room"),
        )
        self._adopt(facts, goal)
        # It is no part of the plan's own switching: minimum times start afresh after it.
        self.switches.since.clear()
        return Heading(goal, Target(goal.pairs, goal.nodes_on), None, outlook)

    def _solve_next(self, facts: Facts, source: DemandSource) -> Iterator[float]:
        """Begin the earliest solve that is due. Yields when others will be."""
        timing, policy = Timing(facts.spec), to_policy(facts.spec)
        lead = _start_lead(facts) + 2 * max(_boot_times(facts).values())
        lead += 2 * timing.solve
        yield from (failure.retry_at for failure in self._schedule.failures.values())
        for slot in range(facts.slot, facts.slot + _MAX_SLOTS_AHEAD):
            if facts.now < facts.begins(slot) - lead:
                yield facts.begins(slot) - lead
                return
            if not self._schedule.idle or not self._schedule.lacks(slot, facts.now):
                continue
            outlook = source.outlook(slot, 1 + policy.look_ahead_slots)
            if outlook.demand is None:
                continue
            loaded = self.goal.pairs if facts.spec.mode == "Preview" else facts.running
            rules = policy
            if before := self._schedule.solved.get(slot - 1):
                # What runs now is on its way to that placement, unless the rollout is stuck.
                history = before.history.after(before.plan.placement)
                if facts.stuck:
                    history = replace(history, loaded=pair_mask(facts.network, loaded))
            else:
                history, rules = self.switches.inherited(
                    facts.network, policy, facts.sites, loaded, facts.begins(slot)
                )
            tries = attempts(facts.network, facts.avoided)
            self._schedule.begin(
                Request(slot, tries, outlook.demand, outlook.scatter, rules, history, timing)
            )

    def _with_coming(self, facts: Facts, heading: Heading) -> Heading:
        """Add the replicas and nodes of later slots that must start now to be ready in time."""
        timing, start_lead, boot = Timing(facts.spec), _start_lead(facts), _boot_times(facts)
        start = {model.name: timing.start(model) for model in facts.spec.models}
        pair_times: list[tuple[float, Pair]] = []
        node_times: list[tuple[float, str]] = []
        for slot, solved in self._schedule.solved.items():
            if slot <= facts.slot:
                continue
            begins = facts.begins(slot)
            for node in solved.goal.nodes_on:
                # One that is still on stays on unless there is time to stop it and boot it again.
                boots = 1 if facts.sites[node].node.marks.power == "Off" else 2
                node_times.append((begins - start_lead - boots * boot[node], node))
            for pair in solved.goal.pairs:
                # Under an autoscaler it is the pending pod that wakes the node.
                wake = boot[pair.node] if facts.sites[pair.node].autoscaled else 0
                pair_times.append((begins - start[pair.model] - wake, pair))
        target = replace(
            heading.target,
            coming_pairs=frozenset(pair for due, pair in pair_times if due <= facts.now),
            coming_nodes=frozenset(node for due, node in node_times if due <= facts.now),
        )
        dues = {due for due, _ in pair_times} | {due for due, _ in node_times}
        return replace(heading, target=target, alarms=[*heading.alarms, *dues])


def _inputs(facts: Facts, outlook: Outlook | None) -> object:
    """When any of this changes, placements that were made before are void."""
    network = facts.network
    room = np.where(network.allowed.any(axis=0), network.share_room, 0)
    revision = outlook.revision if outlook else None
    usable = network.allowed.tobytes(), room.tobytes()
    return facts.generation, usable, facts.avoided, facts.source, revision


def _start_lead(facts: Facts) -> float:
    return max(map(Timing(facts.spec).start, facts.spec.models))


def _boot_times(facts: Facts) -> dict[str, float]:
    """Nothing, for a node that never sleeps."""
    times = {}
    for edge in facts.spec.edge_nodes:
        site = facts.sites[edge.name]
        sleeps = site.autoscaled or site.node.marks.power or site.node.when_idle == "PowerOff"
        times[edge.name] = Timing(facts.spec).boot(edge) if sleeps else 0.0
    return times
