"""Turn a checked spec into the planner's arrays."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from edgewatt.api.base import seconds
from edgewatt.api.capacity import gop_per_request, node_gops
from edgewatt.api.gpu import model_shares, node_resource, unshared_pools, whole_cards
from edgewatt.api.spec import EdgeNode, Model, Series, Spec
from edgewatt.api.timing import Timing
from edgewatt.planning.problem import (
    ASSUMED_IDLE_WATTS,
    ASSUMED_PEAK_WATTS,
    Floats,
    Network,
    Policy,
)

POWER_OFF_MIN_SLOTS = 2


def to_network(spec: Spec, shared: Collection[str] = (), single: Collection[str] = ()) -> Network:
    """The network with every node usable, and GPU shares as the spec gives them.

    Though the spec does not say so, the `shared` nodes are known to share their cards, and the
    `single` ones to offer one GPU.
    """
    network = _with_cards(_as_pools(spec, single), spec, shared)
    if spec.objective == "Energy":
        network = _in_watts(network, spec)
    no_cloud = np.array([model.cloud_backend is None for model in spec.models])
    # With no cloud to take its requests, a model needs a replica whatever it asks for.
    least = np.maximum(network.min_replicas, no_cloud)
    return replace(network.without_cloud(no_cloud), min_replicas=least)


def _as_pools(spec: Spec, single: Collection[str]) -> Network:
    nodes, models, stations = spec.edge_nodes, spec.models, spec.base_stations

    def costs(items: Sequence[EdgeNode | Model], term: str) -> Floats:
        own = (getattr(item.costs, term, None) for item in items)
        return _floats(own, unset=spec.cost_weights[term])

    taken = [[sum(model_shares(m, node_resource(spec, n)).values()) for n in nodes] for m in models]
    unshared = unshared_pools(spec, lambda name: name in single)
    return Network(
        stations=tuple(station.name for station in stations),
        models=tuple(model.name for model in models),
        nodes=tuple(node.name for node in nodes),
        slot_seconds=spec.slot_seconds,
        gops=_floats(node_gops(spec)),
        node_memory_mb=_floats(node.gpu_memory_mb for node in nodes),
        idle_watts=_floats((node.idle_watts for node in nodes), unset=ASSUMED_IDLE_WATTS),
        peak_watts=_floats((node.peak_watts for node in nodes), unset=ASSUMED_PEAK_WATTS),
        watts_assumed=np.array([node.idle_watts is None for node in nodes]),
        gop_per_request=_floats(gop_per_request(spec)),
        model_memory_mb=_floats(model.memory_mb for model in models),
        input_mb=_floats(model.input_mb for model in models),
        load_time_ms=_floats(model.load_time_ms for model in models),
        target_ms=_floats(model.target_latency_ms for model in models),
        min_replicas=np.array([model.min_replicas for model in models], np.int64),
        edge_ms=np.array([[b.latency_ms.get(n.name, np.inf) for n in nodes] for b in stations]),
        cloud_ms=_floats(station.cloud_latency_ms for station in stations),
        allowed=np.ones((len(models), len(nodes)), bool),
        share_need=np.array([taken], float),
        share_room=_floats((node.gpu_shares for node in nodes), unset=np.inf)[None],
        cards=np.zeros(len(nodes), np.int64),
        unshared=np.array([node.name in unshared for node in nodes]),
        replica_cards=np.zeros((len(models), len(nodes)), np.int64),
        most_replicas=np.ones((len(models), len(nodes)), np.int64),
        no_cloud=np.zeros(len(models), bool),
        cloud_is_last=np.zeros(len(models), bool),
        node_on_cost=costs(nodes, "node_on"),
        utilization_cost=costs(nodes, "utilization"),
        node_start_cost=costs(nodes, "node_start"),
        cloud_cost=costs(models, "cloud"),
        cloud_request_cost=costs(models, "cloud_per_request"),
        latency_cost=costs(models, "latency_excess"),
        loaded_cost=spec.cost_weights["model_loaded"],
        download_cost=spec.cost_weights["model_download"],
        compute_limit=spec.limits.compute,
        model_memory_limit=spec.limits.model_memory,
        total_memory_limit=spec.limits.total_memory,
    )


def _with_cards(pools: Network, spec: Spec, shared: Collection[str]) -> Network:
    """Shared cards stay a pool of one card, since every pod may be given the same one."""
    nodes = spec.edge_nodes
    if not any(node.cards for node in nodes):
        return pools
    cards = np.array([whole_cards(node) * (node.name not in shared) for node in nodes])
    counted = np.maximum(cards, 1)
    unused = 1 - counted / np.array([node.cards or 1 for node in nodes])
    taken = np.maximum(pools.share_need[0], 1).astype(np.int64)
    room = np.minimum(pools.share_room[0], np.where(cards > 0, cards, np.inf))
    return replace(
        pools,
        gops=pools.gops * counted,
        node_memory_mb=pools.node_memory_mb * counted,
        peak_watts=pools.peak_watts - unused * (pools.peak_watts - pools.idle_watts),
        share_room=room[None],
        cards=cards,
        replica_cards=taken * (cards > 0),
        most_replicas=np.maximum(cards // taken, 1),
    )


def _in_watts(network: Network, spec: Spec) -> Network:
    """Every cost as mean watts over a slot."""
    clouds, timing = [model.cloud_backend for model in spec.models], Timing(spec)
    joules = _floats(cloud.joules_per_request if cloud else None for cloud in clouds)
    boot = _floats(map(timing.boot, spec.edge_nodes)) * (spec.idle_nodes == "PowerOff")
    nothing = np.zeros(len(clouds))
    return replace(
        network,
        energy=True,
        cloud_is_last=np.isnan(joules),
        node_on_cost=network.idle_watts,
        utilization_cost=network.peak_watts - network.idle_watts,
        node_start_cost=network.idle_watts * boot / spec.slot_seconds,
        cloud_request_cost=np.nan_to_num(joules) / spec.slot_seconds,
        cloud_cost=nothing,
        latency_cost=nothing,
        loaded_cost=0.0,
        download_cost=0.0,
    )


def to_policy(spec: Spec) -> Policy:
    def slots(duration: str | None) -> int:
        if duration is None:
            return POWER_OFF_MIN_SLOTS if spec.idle_nodes == "PowerOff" else 0
        return math.ceil(seconds(duration) / spec.slot_seconds)

    stability = spec.stability
    min_off, look_ahead = slots(stability.min_off_time), stability.look_ahead_slots
    return Policy(
        headroom=spec.headroom,
        min_on_slots=slots(stability.min_on_time),
        min_off_slots=min_off,
        max_off_per_slot=stability.max_nodes_off_per_slot,
        look_ahead_slots=min(max(min_off - 1, 0), 96) if look_ahead is None else look_ahead,
        survive_node_loss=bool(stability.survive_node_loss),
    )


def to_demand(spec: Spec, series: Sequence[Series]) -> Floats:
    """Series of one length, as (T, I, S). No series at all is one slot without demand."""
    stations = spec.station_indexes
    models = spec.model_indexes
    demand = np.zeros((len(series[0].requests) if series else 1, len(stations), len(models)))
    for row in series:
        demand[:, stations[row.base_station], models[row.model]] = row.requests
    return demand


def _floats(values: Iterable[float | None], unset: float = np.nan) -> Floats:
    return np.array([unset if value is None else value for value in values], float)
