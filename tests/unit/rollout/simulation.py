"""A cluster on paper, for the pure rollout: slow pods, slow machines and a slow gateway.

It asserts the rollout's promises as each step lands, against its own state and not the World that
the rollout was shown.
"""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from edgewatt.rollout.decide import decide
from edgewatt.rollout.routes import CLOUD, TOTAL_WEIGHT, may_wait_until, route_weights
from edgewatt.rollout.state import (
    MEMORY,
    Avoid,
    Mark,
    Marks,
    Model,
    Node,
    Pair,
    Replica,
    SetPower,
    Start,
    Stop,
    Target,
    World,
)

DRAIN, GATEWAY_LAG, READY_TIMEOUT, POWER_TIMEOUT, SLOWEST_SWITCH = 3, 2, 15, 20, 8
STATION = "quay"


@dataclass
class Pod:
    revision: int
    ready_at: float
    gone_at: float | None = None


@dataclass
class Deployment:
    running: bool = False
    revision: int = 0
    pods: list[Pod] = field(default_factory=list)


@dataclass
class Machine:
    capacity: dict
    when_idle: str
    marks: Marks = field(default_factory=Marks)
    on: bool = True
    flips_at: float | None = None
    booted_at: float = 0
    stopped_at: float = 0
    heartbeat: int = 0
    dead: bool = False
    bmc_answers: bool = True


@dataclass
class Served:
    min_replicas: int
    memory: int
    cloud: bool = False
    revision: int = 0


class Simulation:
    def __init__(self, random, machines, models):
        self.random, self.machines, self.models = random, machines, models
        self.now = 0
        self.deployments = {}
        self.target = Target()
        self.broken = set()  # (model, revision) that never becomes ready
        self.avoided = set()
        self.published = set()
        self.last_routed = {}
        self.unrouted, self.unready = {}, {}
        self.decision, self.weights, self.taken = None, {}, []
        self.network = SimpleNamespace(
            stations=(STATION,),
            nodes=tuple(machines),
            gops=np.ones(len(machines)),
            edge_ms=np.ones((1, len(machines))),
        )

    # The cluster.

    def tick(self):
        self.now += 1
        self.last_routed |= dict.fromkeys(self.published, self.now)
        for machine in self.machines.values():
            if machine.flips_at is not None and self.now >= machine.flips_at:
                machine.on, machine.flips_at = not machine.on, None
                machine.booted_at = self.now + self.random.randint(0, 4)
                machine.stopped_at = self.now
            machine.heartbeat += self.up(machine)
            assert machine.on or machine.marks.power, "a machine is off with no mark to say so"
        for deployment in self.deployments.values():
            pods = deployment.pods
            pods[:] = [pod for pod in pods if pod.gone_at is None or pod.gone_at > self.now]
            if any(p.revision == deployment.revision and self.ready(p) for p in pods):
                self.terminate(p for p in pods if p.revision != deployment.revision)

    def up(self, machine):
        return machine.on and not machine.dead and self.now >= machine.booted_at

    def ready(self, pod):
        return pod.gone_at is None and self.now >= pod.ready_at

    def serving(self, model):
        return {
            pair.node
            for pair, deployment in self.deployments.items()
            if pair.model == model and self.up(self.machines[pair.node])
            if any(map(self.ready, deployment.pods))
        }

    def running(self):
        return {pair for pair, deployment in self.deployments.items() if deployment.running}

    def terminate(self, pods):
        for pod in pods:
            pod.gone_at = pod.gone_at or self.now + self.random.randint(1, 3)

    def load(self, model, count=1):
        return {MEMORY: self.models[model].memory * count, "gpu": count} if count else {}

    # The operator.

    def restart(self):
        self.unrouted, self.unready = {}, {}

    def world(self):
        nodes = {name: self._node(name, machine) for name, machine in self.machines.items()}
        models = {
            name: Model(
                name, m.min_replicas, dict.fromkeys(nodes, self.load(name)), READY_TIMEOUT, m.cloud
            )
            for name, m in self.models.items()
        }
        replicas = {pair: self._replica(pair, nodes[pair.node]) for pair in self.deployments}
        self.avoided -= {pair for pair, replica in replicas.items() if replica.updated}
        avoided, routed = frozenset(self.avoided), frozenset(self.published)
        return World(self.now, DRAIN, nodes, models, replicas, avoided, routed)

    def _node(self, name, machine):
        # As a real Node does, it reads Ready for a while after its power has gone.
        stale = not machine.on and self.now < machine.stopped_at + 5
        return Node(
            name,
            usable=not machine.dead,
            healthy=self.up(machine) or stale,
            heartbeat=str(machine.heartbeat),
            capacity=machine.capacity,
            when_idle=machine.when_idle,
            marks=machine.marks,
            power=("On" if machine.on else "Off") if machine.bmc_answers else None,
            power_timeout=POWER_TIMEOUT,
        )

    def _replica(self, pair, node):
        deployment = self.deployments[pair]
        live = [pod for pod in deployment.pods if pod.gone_at is None]
        ready = [p.revision for p in live if self.ready(p) and self.up(self.machines[pair.node])]
        current = deployment.revision == self.models[pair.model].revision
        updated = current and deployment.revision in ready
        if pair in self.published:
            self.unrouted.pop(pair, None)
        else:
            self.unrouted.setdefault(pair, self.now)
        if deployment.running and not updated and node.open and current:
            self.unready.setdefault(pair, self.now)
        else:
            self.unready.pop(pair, None)
        return Replica(
            running=deployment.running,
            current=current,
            serving=bool(ready),
            updated=updated,
            surging=len(live) > 1,
            held=self.load(pair.model, len(deployment.pods)),
            lasting=self.load(pair.model, len(live)),
            unready_since=self.unready.get(pair),
            unrouted_since=self.unrouted.get(pair),
        )

    def reconcile(self, lost=0.0):
        """One pass. Each write is lost with the chance given, and they land shuffled."""
        world = self.world()
        self.decision = decide(world, self.target)
        shares = {(STATION, model): {} for model in self.models}
        for model, node in self.target.pairs:
            shares[STATION, model][node] = 1.0
        weights = route_weights(self.network, shares, world, self.target, self.decision.routable)
        self._check_weights(weights)
        if self.random.random() >= lost and self.now >= may_wait_until(world, self.target):
            self.weights = weights
            self.published = {Pair(m, n) for (_, m), split in weights.items() for n in split}
            self.last_routed |= dict.fromkeys(self.published, self.now)
        steps, closed = self.random.sample(self.decision.steps, len(self.decision.steps)), set()
        for step in sorted(steps, key=lambda step: isinstance(step, Start)):
            if self.random.random() < lost:
                closed |= {step.node} if isinstance(step, Mark) else set()
            elif not (isinstance(step, Start) and step.pair.node in closed):
                self.take(step)

    def settle(self, seconds=150):
        """Run undisturbed until nothing has happened for longer than any timer."""
        quiet = 0
        for _ in range(seconds):
            self.reconcile()
            self.tick()
            asleep = [m for m in self.machines.values() if m.marks.power == "Off" and not m.on]
            timers = self.unready or any(
                m.marks.power and m not in asleep for m in self.machines.values()
            )
            quiet = 0 if self.decision.steps else quiet + 1
            if quiet > (POWER_TIMEOUT if timers else DRAIN + 7):
                return
        raise AssertionError(f"the rollout never comes to rest: {self.decision.steps}")

    def _check_weights(self, weights):
        for (_, model), split in weights.items():
            cloud = {CLOUD} if self.models[model].cloud else set()
            assert split.keys() <= self.serving(model) | cloud, "weight for what is not serving"
            if self.serving(model) or cloud:
                assert sum(split.values()) == TOTAL_WEIGHT, "requests have nowhere to go"

    def take(self, step):
        self.taken.append(step)
        match step:
            case Start(pair):
                self._start(pair)
            case Stop(pair):
                self._stop(pair)
            case Avoid(pair):
                self.avoided.add(pair)
            case Mark(name, marks):
                self.machines[name].marks = marks
            case SetPower(name, on):
                self._switch(name, on)

    def _start(self, pair):
        machine, revision = self.machines[pair.node], self.models[pair.model].revision
        assert machine.marks == Marks(), "a replica starts on a node that is not open"
        assert machine.on and machine.flips_at is None, "a replica starts on a stopping machine"
        deployment = self.deployments.setdefault(pair, Deployment())
        live = [pod for pod in deployment.pods if pod.gone_at is None]
        if len(live) > 1:
            deployment.pods.remove(min(live, key=self.ready))
        never = (pair.model, revision) in self.broken
        ready_at = np.inf if never else self.now + self.random.randint(1, 4)
        deployment.running, deployment.revision = True, revision
        deployment.pods.append(Pod(revision, ready_at))
        here = [(p.model, len(d.pods)) for p, d in self.deployments.items() if p.node == pair.node]
        for kind, room in machine.capacity.items():
            used = sum(self.load(model, count).get(kind, 0) for model, count in here)
            assert used <= room, f"{pair.node} is overfilled: {kind}"

    def _stop(self, pair):
        assert not self.target.hold, "a replica stops during a hold"
        assert self.now - self.last_routed.get(pair, -np.inf) > GATEWAY_LAG, "it is not drained"
        model, serving = self.models[pair.model], self.serving(pair.model)
        least = model.min_replicas - 1 if model.cloud else max(model.min_replicas, 1)
        assert pair.node not in serving or len(serving) > least, "too few replicas are left"
        self.deployments[pair].running = False
        self.terminate(self.deployments[pair].pods)

    def _switch(self, name, on):
        machine = self.machines[name]
        if not on:
            assert machine.when_idle == "PowerOff" and machine.marks.cordoned
            assert not any(d.pods for p, d in self.deployments.items() if p.node == name)
        if machine.bmc_answers and machine.on != on and machine.flips_at is None:
            machine.flips_at = self.now + self.random.randint(1, SLOWEST_SWITCH)
