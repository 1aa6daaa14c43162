"""The rules that hold at every moment.

They are judged on the simulation's own state, and not on what the core made of it.
"""

import math

from edgewatt.api.status import Status
from edgewatt.api.timing import Timing
from edgewatt.core.rollout.weights import TOTAL_WEIGHT
from edgewatt.core.steps import Mark, Remove, SetPower, Start, Stop
from edgewatt.core.terms import CLOUD, UNMARKED, Pair, back_ends

REACTION_SECONDS = 5


def listed(tenant):
    """The replicas that the API says are serving. A dead Node's are, for a while."""
    return {
        pair
        for pair, deployment in tenant.deployments.items()
        if deployment.running
        if any(pod.ready and pod.live and pod.machine.ready for pod in deployment.pods)
    }


class Safety:
    def __init__(self, world):
        self._world = world
        self._unrouted_at = {}  # by (tenant, pair): when it last lost its weight
        self._wrong_since = {}
        self._previewed = set()  # these have claimed no Node for a while

    def at_each_moment(self):
        world, wrong = self._world, set()
        for machine in world.machines:
            marked = machine.autoscaled or machine.marks.power
            assert machine.on or marked, f"{machine.name} is off with no mark to say so"
        for tenant in world.cluster.tenants.values():
            if tenant.spec.mode == "Preview":
                self._previewed.add(tenant)
            if self._is_free_to_act(tenant):
                wrong |= {(tenant.key, each) for each in self._to_be_mended(tenant)}
        for (_, fault), since in self._wrong_since.items():
            assert world.now - since <= REACTION_SECONDS, f"for {world.now - since:.0f}s, {fault}"
        self._wrong_since = {each: self._wrong_since.get(each, world.now) for each in wrong}

    def _is_free_to_act(self, tenant):
        loop = self._world.loop(tenant)
        if not (loop and loop.plan) or tenant.deleting or self._world.lost_writes:
            return False
        return not any(s.suspend or s.mode == "Preview" for s in (tenant.spec, loop.plan.spec))

    def _to_be_mended(self, tenant):
        """What may be so for a moment, but no longer."""
        spec = self._spec(tenant)
        serving = listed(tenant) | {Pair(name, CLOUD) for name in tenant.cloud_ready(spec)}
        for pair in tenant.gateway.routed - serving:
            yield f"{pair} has had weight without serving"
        routed = {pair.model for pair in tenant.gateway.routed}
        for name in ({p.model for p in serving} & {m.name for m in spec.models}) - routed:
            yield f"{name} has had no route, though it could be served"

    def _spec(self, tenant):
        """The last valid one that the operator has seen."""
        return self._world.loop(tenant).plan.spec

    def before_write(self, tenant, write):
        if isinstance(write, Status):
            return
        if tenant:
            assert not tenant.spec.suspend, "a suspended plan writes"
            assert tenant.spec.mode != "Preview", "a previewed plan writes"
        match write:
            case Start(pair):
                self._start(tenant, pair)
            case Stop(pair):
                self._stop(tenant, pair)
            case Remove(pair):
                assert not tenant.deployments[pair].pods, "a Deployment is deleted under its pods"
            case Mark(name, marks):
                self._mark(tenant, self._world.cluster.machines[name], marks)
            case SetPower(name, on=False):
                self._power_off(tenant, self._world.cluster.machines[name])
            case dict():
                self._publish(tenant, write)

    def _start(self, tenant, pair):
        cluster, spec = self._world.cluster, self._spec(tenant)
        machine = next(each for each in self._world.machines if each.edge_node == pair.node)
        assert machine.marks == UNMARKED, "a replica starts on a node that is marked"
        assert not machine.foreign_cordon, "a replica starts on a node that another has cordoned"
        if not machine.autoscaled:
            assert machine.ready, "a replica starts on a node that is not Ready"
            assert machine.on, "a replica starts on a machine that is off"
            assert not machine.stopping, "a replica starts on a machine that is stopping"
        for other in set(cluster.tenants.values()) - self._previewed:
            shared = any(p.node == pair.node and d.running for p, d in other.deployments.items())
            assert other is tenant or other.deleting or not shared, "two plans use one node"

        here = [pod for _, pod in cluster.pods() if pod.pair.node == pair.node]
        own = [pod for pod in here if pod.pair == pair and pod.live]
        if len(own) > 1:
            return  # the new pod takes the place of one of these
        edge = next(node for node in spec.edge_nodes if node.name == pair.node)
        model = next(each for each in spec.models if each.name == pair.model)
        mine = [p for d in tenant.deployments.values() for p in d.pods if p in here]
        memory = model.memory_mb + sum(pod.memory_mb for pod in mine)
        assert memory <= spec.limits.model_memory * edge.gpu_memory_mb + 1e-6, (
            "memory is overfilled"
        )
        for kind, offered in machine.allocatable.items():
            taken = sum(pod.shares.get(kind, 0) for pod in here)
            taken += sum(pod.requests.get(kind, 0) for pod in machine.other_pods)
            assert taken + 1 <= offered, f"{pair} starts where no share is free"

    def _stop(self, tenant, pair):
        spec, gateway = self._spec(tenant), tenant.gateway
        assert not tenant.faults, "a replica stops while the spec is invalid"
        assert not self._world.loop(tenant).decision.desired.hold, "a replica stops during a hold"
        assert pair not in gateway.routed | back_ends(gateway.in_effect), "it stops with weight"
        drained = self._world.now - self._unrouted_at.get((tenant, pair), -math.inf)
        assert drained >= Timing(spec).drain - 1e-6, f"{pair} stops after a drain of {drained:.0f}s"
        serving = {each for each in listed(tenant) if each.model == pair.model}
        model = next((each for each in spec.models if each.name == pair.model), None)
        if model and pair in serving:
            cloud = model.name in tenant.cloud_ready(spec)
            least = model.min_replicas - 1 if cloud else max(model.min_replicas, 1)
            assert len(serving) > least, f"stopping {pair} leaves too few replicas"

    def _mark(self, tenant, machine, marks):
        if tenant:
            assert machine.marked_by in (None, tenant.key), "a plan marks another's node"
        if marks.cordoned and not machine.marks.cordoned:
            assert self._spec(tenant).idle_nodes != "ScaleToZero", "a cordon that is not asked for"
            running = {p.node for p, d in tenant.deployments.items() if d.running}
            assert machine.edge_node not in running, "a node is cordoned under a replica"
        if machine.marks.power and not marks.power:
            assert machine.on, "a mark is taken off a machine that is off"
            assert not machine.stopping, "a mark is taken off a machine that is stopping"
            assert machine.up or machine.lost or not tenant, "a node is opened before it has booted"

    def _power_off(self, tenant, machine):
        assert self._spec(tenant).idle_nodes == "PowerOff", "a power-off that is not asked for"
        assert machine.marks.power == "Off", "a machine is powered off with no mark"
        pods = [pod for _, pod in self._world.cluster.pods() if pod.machine is machine]
        assert not pods, "a machine is powered off under a replica"
        assert all(pod.daemon for pod in machine.other_pods), "or under someone else's pod"

    def _publish(self, tenant, weights):
        serving = listed(tenant) | {Pair(m, CLOUD) for m in tenant.cloud_ready(self._spec(tenant))}
        assert back_ends(weights) <= serving, "weight is given to what is not serving"
        for (_, model), split in weights.items():
            if any(pair.model == model for pair in serving):
                assert sum(split.values()) == TOTAL_WEIGHT, "requests have nowhere to go"
        for pair in tenant.gateway.routed - back_ends(weights):
            self._unrouted_at[tenant, pair] = self._world.now
