"""The weights to publish: the planned shares, bent around whatever is not serving."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from edgewatt.core.assessed import Assessed, Model
from edgewatt.core.desired import Desired
from edgewatt.core.terms import CLOUD, Pair, Weights
from edgewatt.planning.problem import Network

TOTAL_WEIGHT = 1000
MAX_BACK_ENDS = 16  # the Gateway API's limit for one rule
GATHER_SECONDS = 2


def may_wait_until(assessed: Assessed, desired: Desired) -> float:
    """Until when new weights may be put off; a time past, if they may not.

    Replicas that start together come up within moments of each other, and each would have every
    route written again. Nothing is put off while requests fail that could be served.
    """
    clouds = {Pair(name, CLOUD) for name, model in assessed.models.items() if model.cloud_ready}
    serving = assessed.serving | clouds
    unserved = {pair.model for pair in serving} - {pair.model for pair in assessed.routed}
    if unserved or assessed.routed - serving:
        return -math.inf
    starts = (assessed.replica(pair).unready_since for pair in desired.pairs)
    return min((since for since in starts if since is not None), default=-math.inf) + GATHER_SECONDS


def route_weights(
    network: Network, assessed: Assessed, desired: Desired, routable: frozenset[Pair]
) -> Weights:
    """Weights for every station and model. They are empty only if nothing at all can serve."""
    serving: dict[str, list[str]] = defaultdict(list)
    for pair in sorted(routable):
        serving[pair.model].append(pair.node)
    gops = dict(zip(network.nodes, network.gops.tolist(), strict=True))
    planned = {
        name: {node for node in serving[name] if Pair(name, node) in desired.pairs}
        for name in assessed.models
    }
    weights: Weights = {}
    for station, row in zip(network.stations, network.edge_ms.tolist(), strict=True):
        latency = dict(zip(network.nodes, row, strict=True))
        for name, model in assessed.models.items():
            wished = desired.shares.get((station, name), {})
            split = _split(wished, model, serving[name], planned[name], latency, gops)
            weights[station, name] = _whole_weights(split)
    return weights


def _split(
    wished: Mapping[str, float],
    model: Model,
    serving: Sequence[str],
    planned: set[str],
    latency: Mapping[str, float],
    gops: Mapping[str, float],
) -> dict[str, float]:
    # A node that has left the plan is taken to be reachable, for as long as it still serves.
    reachable = [node for node in serving if math.isfinite(latency.get(node, 0))]
    if not reachable and model.cloud_ready:
        return {CLOUD: 1.0}
    nodes = reachable or serving
    if not nodes:
        return {}
    if not wished:
        return {min(nodes, key=lambda n: (n not in planned, latency.get(n, math.inf))): 1.0}

    split = {node: share for node, share in wished.items() if node in nodes}
    to_cloud = wished.get(CLOUD, 0.0)
    stranded = sum(wished.values()) - sum(split.values()) - to_cloud
    if model.cloud_ready and len(serving) < model.min_replicas:
        to_cloud, stranded = to_cloud + stranded, 0.0
    outgoing = [node for node in nodes if node not in planned]
    _spread(split, stranded, outgoing or nodes, gops)
    if model.cloud_ready:
        split[CLOUD] = to_cloud
    else:
        _spread(split, to_cloud, [node for node in nodes if node in planned] or nodes, gops)
    return split


def _spread(
    split: dict[str, float], share: float, nodes: Sequence[str], gops: Mapping[str, float]
) -> None:
    """Add `share` to `nodes`, by their compute."""
    if share > 1e-9:
        sizes = [gops.get(node) or min(gops.values()) for node in nodes]
        for node, size in zip(nodes, sizes, strict=True):
            split[node] = split.get(node, 0.0) + share * size / sum(sizes)


def _whole_weights(split: Mapping[str, float]) -> dict[str, int]:
    """The largest shares as whole numbers that sum to `TOTAL_WEIGHT`, by largest remainder."""
    kept = sorted(split, key=lambda name: (-split[name], name))[:MAX_BACK_ENDS]
    total = sum(split[name] for name in kept)
    exact = {name: TOTAL_WEIGHT * split[name] / total for name in kept}
    weights = {name: int(value) for name, value in exact.items()}
    by_remainder = sorted(kept, key=lambda name: weights[name] - exact[name])
    for name in by_remainder[: TOTAL_WEIGHT - sum(weights.values())]:
        weights[name] += 1
    return {name: weights[name] for name in sorted(weights) if weights[name]}
