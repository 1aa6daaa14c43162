"""What is there, as plain facts. A world reports them, and judges none."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from edgewatt.core.plan import Template
from edgewatt.core.terms import UNMARKED, Marks, Pair, Power, Shares


@dataclass(frozen=True)
class StoredPlan:
    """The PlacementPlan as it is stored now, whether or not its spec is valid."""

    key: str  # namespace/name
    generation: int
    edge_nodes: frozenset[str]
    held: frozenset[str] = frozenset()  # the edge nodes that its status says it holds
    created_at: float = 0.0
    preview: bool = False
    suspend: bool = False
    deleting: bool = False
    faults: str = ""  # why this generation was rejected


@dataclass(frozen=True)
class PowerReading:
    power: Power | None = "Changing"  # None when no driver answers
    problem: str = ""


@dataclass(frozen=True)
class OtherPod:
    """A pod on a Node that is not this plan's."""

    name: str  # namespace/name
    requests: Mapping[str, int] = field(default_factory=dict)
    daemon: bool = False  # it belongs to the Node, and stops with it


@dataclass(frozen=True)
class Node:
    """A Kubernetes Node, and the machine under it."""

    name: str
    edge_node: str | None  # the value of its label
    ready: bool = True
    heartbeat: str = ""
    allocatable: Mapping[str, int] = field(default_factory=dict)
    other_pods: tuple[OtherPod, ...] | None = ()  # None if we may not look
    created_at: float = 0.0
    deleting: bool = False
    being_removed: bool = False  # by an autoscaler
    control_plane: bool = False
    runs_operator: bool = False
    never_power_off: bool = False
    foreign_cordon: bool = False
    marks: Marks = UNMARKED
    marked_by: str | None = None  # a plan's key
    marked_timeout: float = 0.0  # the time that the marks' plan allowed for a change of power
    reading: PowerReading = PowerReading()  # the latest, if `Decision.poll` has asked for it


@dataclass(frozen=True)
class Pod:
    """One of this plan's."""

    revision: str
    shares: Mapping[str, int]
    node: str | None = None  # None until it is scheduled
    ready: bool = False  # Ready, and in its Service's endpoints
    terminating: bool = False
    trouble: str = ""  # why it is not Ready, as Kubernetes tells it


@dataclass(frozen=True)
class Deployment:
    running: bool  # scaled up
    template: Template
    shares: Mapping[str, int]  # that its next pod will take
    memory_mb: float = 0.0  # of its model, when it was written
    failure: str = ""  # why it cannot make a pod


@dataclass(frozen=True)
class Workload:
    """What exists of one model on one edge node."""

    deployment: Deployment | None = None
    pods: tuple[Pod, ...] = ()

    @property
    def running(self) -> bool:
        return self.deployment is not None and self.deployment.running

    @property
    def revision(self) -> str:
        return self.deployment.template.revision if self.deployment else ""

    @property
    def orphaned(self) -> bool:
        """Its pods have lost their Deployment. The one that is put back adopts them."""
        return self.deployment is None and not all(pod.terminating for pod in self.pods)


@dataclass(frozen=True)
class Observed:
    now: float
    stored: StoredPlan
    nodes: Mapping[str, Node]  # by name: the plan's labelled Nodes, and any that runs its pods
    workloads: Mapping[Pair, Workload]  # those of models and nodes that left the plan too
    shares: Shares = field(default_factory=dict)  # as published
    routed: frozenset[Pair] = frozenset()  # the back ends that have weight, the cloud's too
    cloud_ready: frozenset[str] = frozenset()  # the models whose cloud back end is
    claimed: Mapping[str, str] = field(default_factory=dict)  # edge nodes that other plans hold
