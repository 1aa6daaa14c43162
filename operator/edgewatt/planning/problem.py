"""The planner's inputs and outputs, as plain frozen data.

Axes are named as in the paper: I base stations, S models, J edge nodes, T slots. R counts the
kinds of GPU share.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

# A one-GPU edge server, for a node whose own watts are not given.
ASSUMED_IDLE_WATTS = 180.0
ASSUMED_PEAK_WATTS = 420.0

ROUNDING = 1e-9  # what exceeds its room by a smaller part still fits


@dataclass(frozen=True, eq=False)
class Network:
    """Everything about a problem but its demand.

    A node is one pool that its replicas share, or else whole cards, of which each replica has its
    own. Either way `gops` and `node_memory_mb` are all that its replicas can have together.
    """

    stations: tuple[str, ...]
    models: tuple[str, ...]
    nodes: tuple[str, ...]
    slot_seconds: float  # Delta

    gops: Floats  # (J) C_j, per second
    node_memory_mb: Floats  # (J) Mem_j
    idle_watts: Floats  # (J)
    peak_watts: Floats  # (J)
    watts_assumed: Bools  # (J) the two above are typical figures, not the user's

    gop_per_request: Floats  # (S) v_s
    model_memory_mb: Floats  # (S) m_s
    input_mb: Floats  # (S) k_s
    load_time_ms: Floats  # (S) l_s
    target_ms: Floats  # (S) L_s
    min_replicas: Ints  # (S) R_s

    edge_ms: Floats  # (I, J) t_ij; inf where the node is unreachable
    cloud_ms: Floats  # (I) t_i0

    allowed: Bools  # (S, J) where a model may be loaded; a node that allows none stays off
    share_need: Floats  # (R, S, J) GPU shares of each kind that a replica takes
    share_room: Floats  # (R, J) GPU shares of each kind on offer; inf when unlimited
    cards: Ints  # (J) whole cards; 0 for a pool
    unshared: Bools  # (J) pools in which a replica takes every GPU share, and so is alone
    replica_cards: Ints  # (S, J) those that one replica has; 0 in a pool
    most_replicas: Ints  # (S, J) where the model is allowed; 1 in a pool

    no_cloud: Bools  # (S) what the edge does not take is unserved
    cloud_is_last: Bools  # (S) the cloud takes only what the edge cannot

    node_on_cost: Floats  # (J) f_j
    utilization_cost: Floats  # (J) g_j
    node_start_cost: Floats  # (J) per node that is on after a slot off
    cloud_cost: Floats  # (S) h_s
    cloud_request_cost: Floats  # (S) per request sent to the cloud
    latency_cost: Floats  # (S) p_s
    loaded_cost: float  # cl
    download_cost: float  # cd

    compute_limit: float  # the 0.7 of (6)
    model_memory_limit: float  # the 0.7 of (7)
    total_memory_limit: float  # the 0.95 of (8)

    # The costs are watts, and count only after serving the demand and meeting the targets.
    energy: bool = False
    shares_name: str = "the GPU shares"  # what the R kinds are, for messages

    @property
    def is_weighted_pools(self) -> bool:
        """Whether the costs are weights and the nodes are pools, as the price search needs."""
        return not (self.energy or self.cards.any())

    @property
    def is_papers(self) -> bool:
        """Whether it is the paper's kind of problem, in which every model also has a cloud."""
        return self.is_weighted_pools and not self.no_cloud.any()

    @property
    def is_ranked(self) -> bool:
        """Whether some goal ranks above the cost. Serving the demand always comes first."""
        return self.energy or bool(self.no_cloud.any())

    def without_cloud(self, models: Bools) -> "Network":
        """The same, but what the edge does not take of those models' requests is unserved."""
        return replace(
            self,
            no_cloud=self.no_cloud | models,
            cloud_is_last=self.cloud_is_last & ~models,
            cloud_cost=self.cloud_cost * ~models,
            cloud_request_cost=self.cloud_request_cost * ~models,
        )

    def servable(self, demand: Floats) -> Floats:
        """Without the demand that reaches neither a node nor a cloud, which nothing could help."""
        reached = (np.isfinite(self.edge_ms)[:, None, :] & self.allowed).any(axis=2)
        return demand * (reached | ~self.no_cloud)

    def only_carrying(self) -> "Network":
        """The same, with one aim ahead of its nodes' costs: to carry all demand at the edge."""
        return replace(
            self.without_cloud(np.ones(len(self.models), bool)),
            energy=True,
            target_ms=np.full(len(self.models), 1e12),
            node_start_cost=np.zeros(len(self.nodes)),
        )

    @cached_property
    def node_indexes(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.nodes)}

    def memory_mb(self, limit: float) -> Floats:
        """(J) within a limit, which only shared GPUs have: a replica may fill cards of its own."""
        return np.where(self.unshared | (self.cards > 0), 1.0, limit) * self.node_memory_mb

    @cached_property
    def model_room_mb(self) -> Floats:
        """(J) the GPU memory that models may take, by (7) and (8)."""
        return self.memory_mb(min(self.model_memory_limit, self.total_memory_limit))

    @cached_property
    def total_room_mb(self) -> Floats:
        """(J) the GPU memory that models and their requests' inputs may take, by (8)."""
        return self.memory_mb(self.total_memory_limit)

    @cached_property
    def fits_memory(self) -> Bools:
        """(S, J) whether a replica fits the empty node. It has no use for other replicas' cards."""
        room = self.model_room_mb * self.replica_part
        return self.model_memory_mb[:, None] <= room * (1 + ROUNDING)

    @cached_property
    def replica_part(self) -> Floats:
        """(S, J) the part of a node's compute and memory that one replica can use."""
        return np.where(self.cards > 0, self.replica_cards / np.maximum(self.cards, 1), 1.0)

    @cached_property
    def replica_requests(self) -> Floats:
        """(S, J) the most requests that one replica can take in a slot, by (6) and (8)."""
        compute = self.compute_limit * self.gops * self.replica_part
        memory = self.total_room_mb * self.replica_part
        room = np.stack([compute, np.maximum(memory - self.model_memory_mb[:, None], 0)])
        each = np.stack([self.gop_per_request, self.input_mb])[:, :, None]
        rates = np.divide(room, each, out=np.full_like(room, np.inf), where=each > 0)
        return np.asarray(rates.min(axis=0) * self.slot_seconds)


@dataclass(frozen=True)
class Policy:
    """What edgewatt adds to the paper's rules. The defaults add nothing."""

    headroom: float = 1.0
    min_on_slots: int = 0
    min_off_slots: int = 0
    max_off_per_slot: int | None = None
    look_ahead_slots: int = 0
    survive_node_loss: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """A network and its demand. The first slot is the one to decide first."""

    network: Network
    demand: Floats  # (T, I, S) d_ist, requests per slot, before headroom
    policy: Policy = field(default_factory=Policy)


@dataclass(frozen=True, eq=False)
class Placement:
    """One slot's decisions. A pair with no demand has no shares."""

    node_on: Bools  # (J) z_j
    replicas: Ints  # (S, J) x_sj
    share: Floats  # (I, S, J) w_isj
    cloud_share: Floats  # (I, S) w_is0; unserved, for a model with no cloud

    @cached_property
    def loaded(self) -> Bools:
        return self.replicas > 0


@dataclass(frozen=True, eq=False)
class History:
    """What a slot inherits from the one before it."""

    replicas: Ints  # (S, J) x_sj,t-1
    node_on: Bools  # (J)
    slots_in_state: Floats  # (J) slots that each node has been on, or off; inf when long ago

    @cached_property
    def loaded(self) -> Bools:
        return self.replicas > 0

    @staticmethod
    def empty(network: Network) -> "History":
        """The paper's start: nothing is loaded and every node has long been off."""
        nodes = len(network.nodes)
        replicas = np.zeros((len(network.models), nodes), np.int64)
        return History(replicas, np.zeros(nodes, bool), np.full(nodes, np.inf))

    def after(self, placement: Placement) -> "History":
        unchanged = placement.node_on == self.node_on
        slots = np.where(unchanged, self.slots_in_state + 1, 1.0)
        return History(placement.replicas, placement.node_on, slots)


@dataclass(frozen=True, eq=False)
class SlotPlan:
    """A placement, and how good it is proven to be."""

    placement: Placement
    objective: float  # what the method minimised: on the demand with its headroom
    bound: float | None  # no placement for this slot and history has a lower objective
    seconds: float
    kept: Bools | None = None  # (J) nodes that the look-ahead holds on; the bound assumes them
    # What ranks above the objective: requests unserved, and under Energy also requests that
    # overflow to the cloud and milliseconds late. The bound is for placements that do no worse.
    shortfall: tuple[float, ...] = ()
    vital: Bools | None = None  # (J) nodes whose loss it was asked to survive, and would not

    def warning(self, network: Network) -> str:
        """Empty unless it has such nodes."""
        names = [] if self.vital is None else list(compress(network.nodes, self.vital))
        return f"too few usable nodes to survive the loss of {' or '.join(names)}" * bool(names)

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else relative_gap(self.bound, self.objective)


def relative_gap(bound: float, cost: float) -> float:
    return max(0.0, 1 - bound / cost) if cost > 0 else 0.0


class NoPlanError(Exception):
    """No placement was found. The message names the constraint and the models at fault."""
