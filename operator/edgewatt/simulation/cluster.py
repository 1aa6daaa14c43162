"""The simulated cluster: it is observed, takes writes, and schedules and runs pods."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from edgewatt.core.observed import Node, Observed, OtherPod
from edgewatt.core.plan import Plan
from edgewatt.core.steps import Mark, Remove, SetPower, Start, Stop
from edgewatt.core.terms import GPU_MEMORY, UNMARKED, Pair
from edgewatt.simulation.machine import Machine
from edgewatt.simulation.tenant import Tenant
from edgewatt.simulation.workloads import Deployment, Pod, StartSeconds

UNNEEDED_SECONDS = 600  # an autoscaler removes a Node that has been empty for so long


@dataclass(eq=False)
class Cluster:
    now: float
    machines: dict[str, Machine]  # by the name of the Node
    start_seconds: StartSeconds
    tenants: dict[str, Tenant] = field(default_factory=dict)
    _empty_since: dict[Machine, float] = field(default_factory=dict)

    def pods(self) -> Iterator[tuple[Tenant, Pod]]:
        for tenant in self.tenants.values():
            for deployment in tenant.deployments.values():
                for pod in deployment.pods:
                    yield tenant, pod

    def sync(self) -> bool:
        """Let all that is due happen. Returns whether the operator could see a change."""
        now = self.now
        changes = [machine.sync(now) for machine in self.machines.values()]
        for tenant in self.tenants.values():
            tenant.gateway.sync(now)
            changes += [each.sync(now, self.start_seconds) for each in tenant.deployments.values()]
        changes += [self._schedule(pod) for _, pod in self.pods() if pod.machine is None]
        for machine in self.machines.values():
            if machine.autoscaled:
                self._autoscale(machine)
        return any(changes)

    def next_change(self) -> float:
        now = self.now
        times = [machine.next_change(now) for machine in self.machines.values()]
        times += [since + UNNEEDED_SECONDS for since in self._empty_since.values()]
        for tenant in self.tenants.values():
            times.append(tenant.gateway.next_change())
            times += [each.next_change(now) for each in tenant.deployments.values() if each.pods]
        return min(times, default=math.inf)

    def observe(self, tenant: Tenant, plan: Plan, claimed: Mapping[str, str]) -> Observed:
        others: dict[Machine | None, list[OtherPod]] = {}
        hosts = set()
        for owner, pod in self.pods():
            if owner is tenant:
                hosts.add(pod.machine)
            else:
                others.setdefault(pod.machine, []).append(OtherPod(owner.key, pod.shares))
        return Observed(
            now=self.now,
            stored=tenant.stored(),
            nodes={
                name: machine.observed(others.get(machine, []))
                for name, machine in self.machines.items()
                if machine.has_node and (machine.edge_node in plan.resources or machine in hosts)
            },
            workloads={pair: each.observed() for pair, each in tenant.deployments.items()},
            shares=tenant.gateway.shares,
            routed=tenant.gateway.routed,
            cloud_ready=tenant.cloud_ready(plan.spec),
            claimed=claimed,
        )

    def marked_nodes(self) -> list[Node]:
        return [machine.observed([]) for machine in self.machines.values() if machine.marked_by]

    def change_replica(self, tenant: Tenant, plan: Plan, step: Start | Stop | Remove) -> None:
        pair, deployments = step.pair, tenant.deployments
        if isinstance(step, Start):
            pods = deployments[pair].pods if pair in deployments else []
            deployments[pair] = _deployment(plan, pair, pods)
        elif isinstance(step, Stop):
            deployments[pair].running = False
        else:
            del deployments[pair]

    def change_node(self, key: str | None, step: Mark | SetPower) -> None:
        machine = self.machines[step.node]
        if isinstance(step, SetPower):
            machine.request(step.on, self.now)
            return
        machine.marks = (
            replace(step.marks, cordoned=False) if machine.foreign_cordon else step.marks
        )
        machine.marked_by = None if machine.marks == UNMARKED else key
        machine.marked_timeout = step.power_timeout

    def has_room(self, machine: Machine, pod: Pod) -> bool:
        taken = [other.requests for other in machine.other_pods]
        taken += [other.shares for _, other in self.pods() if other.machine is machine]
        return all(
            amount + sum(each.get(kind, 0) for each in taken) <= machine.allocatable.get(kind, 0)
            for kind, amount in pod.shares.items()
        )

    def _schedule(self, pod: Pod) -> bool:
        for machine in self.machines.values():
            closed = machine.marks.cordoned or machine.foreign_cordon or not machine.ready
            closed |= machine.autoscaled and (machine.stopping or not machine.on)
            if machine.edge_node == pod.pair.node and not closed and self.has_room(machine, pod):
                pod.machine = machine
                if machine.up:
                    pod.started_at, pod.ready_at = self.now, self.now + self.start_seconds(pod)
                return True
        return False

    def _autoscale(self, machine: Machine) -> None:
        wanted = any(pod.pair.node == machine.edge_node for _, pod in self.pods())
        since = self._empty_since.pop(machine, self.now)
        if wanted and not machine.on and not machine.has_node:
            machine.request(True, self.now)
        elif not wanted and machine.on and not machine.stopping:
            if self.now >= since + UNNEEDED_SECONDS:
                machine.request(False, self.now)
            else:
                self._empty_since[machine] = since


def _deployment(plan: Plan, pair: Pair, pods: list[Pod]) -> Deployment:
    shares = plan.shares[plan.resources[pair.node]][pair.model]
    memory_mb = plan.needs[pair.model][pair.node][GPU_MEMORY]
    return Deployment(pair, plan.template(pair), shares, memory_mb, pods=pods)
