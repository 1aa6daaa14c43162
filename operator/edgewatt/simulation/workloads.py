"""Deployments and their pods, as Kubernetes' controllers and a kubelet would run them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from edgewatt.core import observed
from edgewatt.core.assess.avoided import UNSCHEDULED
from edgewatt.core.plan import Template
from edgewatt.core.terms import Pair
from edgewatt.simulation.machine import Machine

EVICTION_SECONDS = 300  # pods tolerate a Node that is not Ready for so long
STOP_SECONDS = 6  # the preStop sleep, and a moment


@dataclass(eq=False)
class Pod:
    pair: Pair
    revision: str
    shares: Mapping[str, int]
    memory_mb: float
    machine: Machine | None = None
    started_at: float = -math.inf
    ready_at: float = math.inf
    ready: bool = False  # as the API says
    gone_at: float | None = None  # once it is deleted

    @property
    def live(self) -> bool:
        return self.gone_at is None

    @property
    def serves(self) -> bool:
        """Whether a request that is sent to it is in fact answered."""
        return self.ready and self.live and self.machine is not None and self.machine.up

    def delete(self, now: float) -> None:
        if self.live:
            self.gone_at = now + STOP_SECONDS if self.machine else now

    def observed(self) -> observed.Pod:
        trouble = "its pod is not Ready" if self.machine else f"its pod {UNSCHEDULED}"
        node = self.machine.name if self.machine else None
        return observed.Pod(self.revision, self.shares, node, self.ready, not self.live, trouble)


StartSeconds = Callable[[Pod], float]  # infinite for a pod that never becomes Ready


@dataclass(eq=False)
class Deployment:
    """One replica, with a surge of one and none unavailable."""

    pair: Pair
    template: Template
    shares: Mapping[str, int]
    memory_mb: float
    running: bool = True
    pods: list[Pod] = field(default_factory=list)

    def sync(self, now: float, start_seconds: StartSeconds) -> bool:
        """Returns whether the operator could see a change."""
        if not self.running and not self.pods:
            return False
        before = [(pod, pod.ready, pod.live) for pod in self.pods]
        for pod in self.pods:
            if pod.machine:
                _run(pod, pod.machine, now, start_seconds)
        self._roll(now)
        self.pods = [pod for pod in self.pods if not _gone(pod, now)]
        return before != [(pod, pod.ready, pod.live) for pod in self.pods]

    def next_change(self, now: float) -> float:
        times = [math.inf]
        for pod in self.pods:
            if pod.machine:
                evicted = pod.machine.unready_since + EVICTION_SECONDS
                times += [pod.ready_at, evicted] if pod.gone_at is None else [pod.gone_at]
        return min(each for each in times if each > now)

    def observed(self) -> observed.Workload:
        deployment = observed.Deployment(self.running, self.template, self.shares, self.memory_mb)
        return observed.Workload(deployment, tuple(pod.observed() for pod in self.pods))

    def _roll(self, now: float) -> None:
        live = [pod for pod in self.pods if pod.live]
        new = [pod for pod in live if pod.revision == self.template.revision]
        old = sorted((pod for pod in live if pod not in new), key=lambda pod: pod.ready)
        if not self.running:
            leaving = live
        elif new:
            leaving = old if new[0].ready else []
        else:
            leaving = old[:-1]
            self.pods.append(Pod(self.pair, self.template.revision, self.shares, self.memory_mb))
        for pod in leaving:
            pod.delete(now)


def _run(pod: Pod, machine: Machine, now: float, start_seconds: StartSeconds) -> None:
    if machine.up:
        if pod.started_at < machine.up_since:
            pod.started_at, pod.ready_at = now, now + start_seconds(pod)
        pod.ready = now >= pod.ready_at
    elif not machine.ready:
        pod.ready = False
        if now >= machine.unready_since + EVICTION_SECONDS:
            pod.delete(now)


def _gone(pod: Pod, now: float) -> bool:
    """Only its kubelet can confirm the end of a pod, unless its Node is removed."""
    if pod.machine and not pod.machine.has_node:
        return True
    return pod.gone_at is not None and now >= pod.gone_at and (not pod.machine or pod.machine.up)
