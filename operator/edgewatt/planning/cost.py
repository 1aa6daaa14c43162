"""What a placement costs by objective (1), and the latency and power that follow from it."""

from dataclasses import astuple, dataclass

import numpy as np

from edgewatt.planning.problem import Floats, History, Network, Placement


@dataclass(frozen=True)
class CostTerms:
    node_on: float
    utilization: float
    cloud: float
    latency_excess: float
    model_loaded: float
    model_download: float
    node_start: float

    @property
    def total(self) -> float:
        return float(sum(astuple(self)))


@dataclass(frozen=True, eq=False)
class Score:
    """A placement, measured against one slot's demand."""

    cost: CostTerms
    utilization: Floats  # (J) of the whole capacity
    latency_ms: Floats  # (S) the left side of (13); 0 for a model with no demand
    requests: Floats  # (S)
    cloud_requests: Floats  # (S)
    model_loads: int  # replicas that are new in this slot


def score(network: Network, demand: Floats, placement: Placement, history: History) -> Score:
    """Measure `placement` against `demand`, which is one slot's (I, S)."""
    fresh = placement.loaded & ~history.loaded
    served = np.einsum("isj,is->sj", placement.share, demand)
    to_cloud = placement.cloud_share * demand
    requests, cloud_requests = demand.sum(axis=0), to_cloud.sum(axis=0)
    utilization = network.gop_per_request @ served / (network.gops * network.slot_seconds)

    edge_ms = np.where(np.isfinite(network.edge_ms), network.edge_ms, 0.0)
    total_ms = (
        (np.einsum("isj,ij->is", placement.share, edge_ms) * demand).sum(axis=0)
        + network.cloud_ms @ to_cloud
        + (served * fresh).sum(axis=1) * network.load_time_ms / network.slot_seconds
    )
    latency_ms = total_ms / np.where(requests > 0, requests, 1.0)

    cloud_pairs = (placement.cloud_share * (demand > 0)).sum(axis=0)
    cost = CostTerms(
        node_on=float(network.node_on_cost @ placement.node_on),
        utilization=float(network.utilization_cost @ utilization),
        cloud=float(network.cloud_cost @ cloud_pairs + network.cloud_request_cost @ cloud_requests),
        latency_excess=float(network.latency_cost @ np.maximum(latency_ms - network.target_ms, 0)),
        model_loaded=network.loaded_cost * float(placement.loaded.sum()),
        model_download=network.download_cost * float(fresh.sum()),
        node_start=float(network.node_start_cost @ (placement.node_on & ~history.node_on)),
    )
    return Score(cost, utilization, latency_ms, requests, cloud_requests, int(fresh.sum()))


def watts_when_on(network: Network, utilization: Floats) -> Floats:
    """Each node's estimated power: a straight line from idle to peak."""
    return network.idle_watts + (network.peak_watts - network.idle_watts) * utilization
