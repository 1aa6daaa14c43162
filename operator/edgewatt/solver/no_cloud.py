"""Planning for models that have no cloud.

The planner always has one to send requests to. For these models it is priced so that the edge takes
all that it can, and what is still sent there is a true excess, which the edge must also take.
"""

from dataclasses import replace

import numpy as np

from edgewatt.core.schedule.packing import by_compute, fitting
from edgewatt.planning.problem import Bools, Floats, Network, Placement

# Times the cost of a node. An excess of under a 300th of a node, or of a route, wakes no other.
PRICE = 300
NEGLIGIBLE = 1 / PRICE
UNEVEN = 1.1  # a model's excess may weigh so much more on its nodes than all excess does on all


def priced_out(network: Network, no_cloud: Bools) -> Network:
    node = float((network.node_on_cost + network.utilization_cost + network.node_start_cost).max())
    node += network.loaded_cost + network.download_cost + 1
    slowest = network.edge_ms[np.isfinite(network.edge_ms)].max(initial=0) + network.load_time_ms
    per_node = network.compute_limit * network.gops.min() * network.slot_seconds
    per_route = PRICE * node + 10 * network.latency_cost * slowest
    per_request = PRICE * node * network.gop_per_request / per_node
    return replace(
        network,
        cloud_cost=np.where(no_cloud, per_route, network.cloud_cost),
        cloud_request_cost=np.where(no_cloud, per_request, network.cloud_request_cost),
    )


def servable(network: Network, demand: Floats, no_cloud: Bools) -> Floats:
    """Without the demand that reaches no node: no placement could help it."""
    reached = (np.isfinite(network.edge_ms)[:, None, :] & network.allowed).any(axis=2)
    return demand * (reached | ~no_cloud)


def excess(placement: Placement, demand: Floats, no_cloud: Bools) -> Floats:
    """(S) the part of each model's requests that is beyond the edge's limits."""
    part = (placement.cloud_share * demand).sum(axis=0) / np.maximum(demand.sum(axis=0), 1e-300)
    return np.where(no_cloud & (part > NEGLIGIBLE), part, 0.0)


def widened(network: Network, placement: Placement, demand: Floats, no_cloud: Bools) -> Placement:
    """With more replicas for the models in excess, so that it can be spread over more nodes."""
    work = excess(placement, demand, no_cloud) * demand.sum(axis=0) * network.gop_per_request
    loaded, on = placement.loaded.copy(), placement.node_on
    reached = (demand > 0).T @ np.isfinite(network.edge_ms)
    even = UNEVEN * work.sum() / max(float(network.gops @ on), 1e-300)
    while work.any():
        weight = work / np.maximum(loaded @ network.gops, 1e-300)
        fits = fitting(network, loaded) & reached & on & (weight > even)[:, None]
        if not fits.any():
            break
        s = np.where(fits.any(axis=1), weight, 0).argmax()
        loaded[s, np.where(fits[s], weight @ loaded, np.inf).argmin()] = True
    return replace(placement, loaded=loaded)


def at_the_edge(network: Network, placement: Placement, no_cloud: Bools) -> Placement:
    """With the excess on the replicas, roughly as the weights will put it, for the estimates."""
    moved = placement.cloud_share * no_cloud
    share = placement.share + moved[:, :, None] * by_compute(network, placement.loaded)
    return replace(placement, share=share, cloud_share=placement.cloud_share - moved)
