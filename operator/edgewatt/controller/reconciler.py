"""One pass over one plan: read the cluster, decide, act, and say what happened."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from edgewatt.api.status import Status
from edgewatt.api.timing import Timing
from edgewatt.cluster.client import Kube
from edgewatt.cluster.executor import Executor, Scene
from edgewatt.cluster.manifests import revision_of
from edgewatt.cluster.objects import epoch
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.replicas import UNSCHEDULED, find_workloads, read_replicas
from edgewatt.cluster.routing import published_shares, weighted_services
from edgewatt.cluster.settings import Settings
from edgewatt.cluster.sites import Survey, Why
from edgewatt.cluster.snapshot import Reader, Snapshot
from edgewatt.controller.admission import Admitted
from edgewatt.controller.claims import Claims
from edgewatt.controller.clocks import Clocks
from edgewatt.controller.course import PLANNING, Course, Facts, Heading
from edgewatt.controller.feeds import Feeds
from edgewatt.controller.goal import Goal, remembered_goal
from edgewatt.controller.metrics import PlanMetrics
from edgewatt.controller.outcome import Outcome
from edgewatt.controller.schedule import Schedule, Solvers
from edgewatt.controller.situation import Switches, live_network
from edgewatt.forecast.prometheus import Prometheus
from edgewatt.rollout.decide import deadlines, decide
from edgewatt.rollout.routes import Shares, may_wait_until, route_weights
from edgewatt.rollout.state import Avoid, Decision, Model, Pair, Start, World


@dataclass(frozen=True)
class Shared:
    """What all plans share."""

    kube: Kube
    settings: Settings
    solvers: Solvers
    power: PowerControl
    claims: Claims
    prometheus: Prometheus | None

    def prometheus_for(self, namespace: str) -> Prometheus | Why:
        if self.prometheus is None:
            return Why("PrometheusNotGranted", "the operator has no --prometheus-url")
        if namespace not in self.settings.may_query_prometheus:
            message = f"the operator's --prometheus-namespaces does not include {namespace}"
            return Why("PrometheusNotGranted", message)
        return self.prometheus


class Reconciler:
    """`status` is the plan's as it was found, which is all that an earlier process left us."""

    def __init__(
        self,
        shared: Shared,
        owner: Owner,
        status: Status,
        metrics: PlanMetrics,
        wake: Callable[[], None],
    ) -> None:
        kube = shared.kube
        self.feeds = Feeds(kube, owner.namespace, shared.prometheus_for(owner.namespace), wake)
        self._shared, self._owner, self._found, self._metrics = shared, owner, status, metrics
        self._reader = Reader(kube, owner, shared.settings.node_label)
        self._executor = Executor(kube, shared.power)
        self._schedule = Schedule(shared.solvers, wake, self._count_failure)
        self._clocks = Clocks({Pair(each.model, each.edge_node): each for each in status.avoided})
        self._known_shares = {node.name: node.gpu_shares for node in status.nodes}
        self._course: Course | None = None
        self._previewing = bool(status.nodes) and status.routing_config_map is None
        self._stuck = False

    def close(self) -> None:
        self._schedule.close()
        self.feeds.close()

    async def reconcile(self, admitted: Admitted, held: Why | None, frozen: bool) -> Outcome:
        """While `held` nothing is planned or scaled down. While `frozen` nothing is written."""
        spec = admitted.spec
        await self.feeds.update(spec)
        snapshot = await self._reader.read(spec, spec.idle_nodes == "PowerOff")
        scene, world = self._observe(admitted, snapshot, time.time())
        facts = Facts(
            now=world.now,
            spec=spec,
            generation=admitted.generation,
            network=live_network(admitted.network, scene.sites, world.models),
            sites=scene.sites,
            running=frozenset(pair for pair, replica in world.replicas.items() if replica.running),
            avoided=tuple(self._clocks.avoided),
            source=self.feeds.source,
            stuck=self._stuck,
        )
        course = self._course_for(spec.mode == "Preview", snapshot)
        heading = course.hold(held) if held else course.follow(facts)
        # Acting on the old placement first would write every route twice.
        if heading.holding == PLANNING and await self._schedule.answered_quickly():
            heading = replace(course.follow(facts), late=heading.late)

        decision, refusals = Decision(frozenset(), (), frozenset(), {}), list[str]()
        if not frozen:
            decision = decide(world, heading.target)
            refusals = await self._act(scene, world, facts, heading, decision)
        outcome = Outcome(
            facts=facts,
            scene=scene,
            world=world,
            heading=heading,
            decision=decision,
            refusals=refusals,
            avoided=list(self._clocks.avoided.values()),
            planned_since=course.switches.since,
            forecast_problem=self.feeds.problem,
            measured=self.feeds.measured,
        )
        self._stuck = outcome.stuck
        return outcome

    def _observe(self, admitted: Admitted, snapshot: Snapshot, now: float) -> tuple[Scene, World]:
        spec, manifests, timing = admitted.spec, admitted.manifests, Timing(admitted.spec)
        workloads = find_workloads(snapshot, manifests)
        replicas = read_replicas(snapshot, manifests, workloads)
        failed = [pair for pair in self._clocks.avoided if pair in manifests]
        self._clocks.forgive(
            {pair: revision_of(manifests.template(pair)) for pair in failed},
            {pair for pair, replica in replicas.items() if replica.updated},
            now,
        )
        sites = Survey(
            owner=self._owner,
            spec=spec,
            settings=self._shared.settings,
            snapshot=snapshot,
            now=now,
            claimed=self._shared.claims.of_others(str(self._owner)),
            known_shares=self._known_shares,
            failed={a.edge_node for a in self._clocks.avoided.values() if UNSCHEDULED in a.message},
            reading=self._shared.power.reading,
        ).sites()
        self._known_shares = {n: s.shares or self._known_shares.get(n) for n, s in sites.items()}
        scene = Scene(manifests, snapshot, sites, workloads)

        services = weighted_services(snapshot.http_routes or [])
        routed = {pair for pair, workload in workloads.items() if workload.name in services}
        routed |= _back_ends(published_shares(snapshot.config_map))
        models = {
            model.name: Model(
                name=model.name,
                min_replicas=model.min_replicas,
                needs=admitted.needs[model.name],
                ready_timeout=timing.ready_timeout(model),
                cloud_ready=model.name in snapshot.cloud_ports,
            )
            for model in spec.models
        }
        return scene, World(
            now=now,
            drain_seconds=timing.drain,
            nodes={name: site.node for name, site in sites.items()},
            models=models,
            replicas=self._clocks.timed(scene, replicas, routed, now),
            avoided=frozenset(self._clocks.avoided),
            routed=frozenset(routed),
        )

    def _course_for(self, preview: bool, snapshot: Snapshot) -> Course:
        """A placement that was only previewed is not held, and starts no minimum times."""
        if self._previewing and not preview:
            goal = Goal(shares=published_shares(snapshot.config_map))
            self._course = Course(self._schedule, Switches(), goal)
        elif self._course is None:
            goal = remembered_goal(self._found, published_shares(snapshot.config_map))
            self._course = Course(self._schedule, Switches.restore(self._found), goal)
        self._previewing = preview
        return self._course

    async def _act(
        self, scene: Scene, world: World, facts: Facts, heading: Heading, decision: Decision
    ) -> list[str]:
        weights = None
        if world.now >= may_wait_until(world, heading.target):
            weights = route_weights(
                facts.network, heading.goal.shares, world, heading.target, decision.routable
            )
            self._clocks.will_route(_back_ends(weights))
        receipt = await self._executor.carry_out(scene, weights, decision.steps)
        for step in decision.steps:
            if isinstance(step, Avoid):
                self._clocks.avoid(scene, step.pair, world.now + Timing(facts.spec).avoid)
            elif isinstance(step, Start) and step in receipt.done:
                self._metrics.model_loads[step.pair.model] += 1
        return receipt.refusals

    def _count_failure(self) -> None:
        self._metrics.solve_failures += 1


def _back_ends(shares: Shares) -> set[Pair]:
    return {Pair(model, node) for (_, model), split in shares.items() for node in split}


def next_look(outcome: Outcome) -> float:
    """When to reconcile again if nothing happens before."""
    facts = outcome.facts
    if any(isinstance(step, Avoid) for step in outcome.decision.steps):
        return facts.now
    times = [
        *outcome.heading.alarms,
        *deadlines(outcome.world),
        may_wait_until(outcome.world, outcome.heading.target),
        *(epoch(each.until) for each in outcome.avoided),
        facts.now + Timing(facts.spec).resync,
    ]
    return min(moment for moment in times if moment > facts.now)
