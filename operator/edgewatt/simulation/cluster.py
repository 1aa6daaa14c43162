"""The simulated cluster: it is observed, takes writes, and schedules and runs pods."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from edgewatt.api.constraints import Constraints
from edgewatt.api.lifecycle import loading_seconds
from edgewatt.core.observed import Node, Observed, OtherPod
from edgewatt.core.plan import Plan
from edgewatt.core.steps import Clear, Mark, Purge, Remove, Retry, SetPower, Shrink, Start, Stop
from edgewatt.core.terms import UNMARKED, Load, Pair
from edgewatt.simulation import scheduler
from edgewatt.simulation.machine import Machine
from edgewatt.simulation.tenant import Tenant
from edgewatt.simulation.workloads import Deployment, Pod, StartSeconds

UNNEEDED_SECONDS = 600  # an autoscaler removes a Node that has been empty for so long

ReplicaStep = Start | Shrink | Stop | Retry | Purge | Clear | Remove


@dataclass(eq=False)
class Cluster:
    now: float
    machines: dict[str, Machine]  # by the name of the Node
    start_seconds: StartSeconds
    tenants: dict[str, Tenant] = field(default_factory=dict)
    # Whatever else the scheduler holds against a pod, as an affinity to other pods or a volume.
    refuses: Callable[[Machine, Pod], bool] = lambda machine, pod: False
    clock_error: float = 0.0  # by which the operator's wall clock is ahead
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
            changes.append(tenant.gateway.sync(now))
            for deployment in tenant.deployments.values():
                self._evict(deployment)
                changes.append(deployment.sync(now, self.start_seconds, tenant.refusal))
        for tenant, pod in self.pods():
            if pod.machine is None:
                changes.append(self._schedule(pod, tenant.deployments[pod.pair].constraints))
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
            times += [
                each.next_change(now)
                for each in tenant.deployments.values()
                if each.pods or each.failure
            ]
        return min(times, default=math.inf)

    def observe(self, tenant: Tenant, plan: Plan, claimed: Mapping[str, str]) -> Observed:
        others: dict[Machine | None, list[OtherPod]] = {}
        hosts = set()
        for owner, pod in self.pods():
            if owner is tenant:
                hosts.add(pod.machine)
            else:
                others.setdefault(pod.machine, []).append(OtherPod(owner.key, pod.requests))
        return Observed(
            now=self.now + self.clock_error,
            clock_offset=self.clock_error,
            stored=tenant.stored(),
            nodes={
                name: machine.observed(others.get(machine, []), self.now, self.clock_error)
                for name, machine in self.machines.items()
                if machine.has_node and (machine.edge_node in plan.resources or machine in hosts)
            },
            workloads={pair: each.observed() for pair, each in tenant.deployments.items()},
            shares=tenant.gateway.published.shares,
            routed=tenant.gateway.published.back_ends,
            addresses=tenant.gateway.addresses,
            routes=tenant.gateway.observed(),
            awaited=tenant.gateway.awaited(tenant.deployments),
            cloud_ready=tenant.cloud_ready(plan.spec),
            claimed=claimed,
            quota_room={} if tenant.quota is None else {"pods": tenant.quota_left},
        )

    def marked_nodes(self) -> list[Node]:
        return [each.observed([], self.now) for each in self.machines.values() if each.marked_by]

    def change_replica(self, tenant: Tenant, plan: Plan, step: ReplicaStep) -> None:
        pair, deployments = step.pair, tenant.deployments
        match step:
            case Start(_, count):
                tenant.starts += max(
                    count - (deployments[pair].count if pair in deployments else 0), 0
                )
                deployments[pair] = _deployment(plan, pair, count, deployments.get(pair))
            case Shrink(_, count):
                deployments[pair].count = count
            case Stop():
                deployments[pair].count = 0
            case Retry():
                deployments[pair].retry_at = self.now
            case Purge():
                deployments[pair].pods = [pod for pod in deployments[pair].pods if pod.live]
            case Remove():
                del deployments[pair]

    def change_node(self, key: str | None, step: Mark | SetPower) -> None:
        machine = self.machines[step.node]
        if isinstance(step, SetPower):
            machine.request(step.on, self.now)
            return
        cordoned = machine.marks.cordoned
        machine.marks = (
            replace(step.marks, cordoned=False) if machine.foreign_cordon else step.marks
        )
        machine.foreign_cordon |= step.leave_cordon and cordoned
        machine.marked_by = None if machine.marks == UNMARKED else key
        machine.marked_timeout = step.power_timeout

    def has_room(self, machine: Machine, requests: Load) -> bool:
        beside = (pod.requests for _, pod in self.pods() if pod.machine is machine)
        return scheduler.has_room(machine, requests, beside)

    def _evict(self, deployment: Deployment) -> None:
        for pod in deployment.pods:
            if (
                pod.machine
                and pod.machine.taints
                and scheduler.evicts(pod.machine, deployment.constraints)
            ):
                pod.delete(self.now)

    def _schedule(self, pod: Pod, constraints: Constraints) -> bool:
        """Returns whether the operator could see a change."""
        for machine in self.machines.values():
            if machine.edge_node != pod.pair.node or self.refuses(machine, pod):
                continue
            if scheduler.accepts(machine, constraints) and self.has_room(machine, pod.requests):
                pod.machine, pod.unschedulable = machine, False
                if machine.up:
                    pod.started_at, pod.ready_at = self.now, self.now + self.start_seconds(pod)
                return True
        was, pod.unschedulable = pod.unschedulable, True
        return not was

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


def _deployment(plan: Plan, pair: Pair, count: int, before: Deployment | None) -> Deployment:
    model = plan.variants.on[pair.node][pair.model].model
    return Deployment(
        pair=pair,
        template=plan.template(pair),
        requests=plan.requests[pair.node][pair.model],
        memory_mb=model.memory_mb,
        constraints=plan.constraints[pair.node][pair.model],
        pre_stop_seconds=plan.pre_stop_seconds[pair.model],
        loading_seconds=loading_seconds(model.template.get("spec")),
        count=count,
        restart=before.restart if before else "",
        pods=before.pods if before else [],
    )
