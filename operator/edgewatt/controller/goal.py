"""A placement by name, with its figures and reasons, so that it outlives an edit of the plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edgewatt.api.status import Status
from edgewatt.cluster.sites import Why
from edgewatt.planning.cost import CostTerms, score
from edgewatt.planning.problem import Floats, History, Network, Placement
from edgewatt.rollout.routes import CLOUD, Route, Shares
from edgewatt.rollout.state import Pair


@dataclass(frozen=True)
class Goal:
    pairs: frozenset[Pair] = frozenset()
    nodes_on: frozenset[str] = frozenset()
    shares: Shares = field(default_factory=dict)
    reasons: Mapping[str, Why] = field(default_factory=dict)  # for each node that is on
    utilization: Mapping[str, float] = field(default_factory=dict)
    latency_ms: Mapping[str, float] = field(default_factory=dict)
    cloud_share: Mapping[str, float] = field(default_factory=dict)
    request_rates: Mapping[str, float] = field(default_factory=dict)
    cost: CostTerms | None = None
    solve_seconds: float | None = None
    gap: float | None = None
    concession: str = ""  # what had to be given up to find any placement


def goal_of(
    network: Network,
    demand: Floats,
    placement: Placement,
    history: History,
    reasons: Mapping[str, Why],
) -> Goal:
    stations, models, nodes = network.stations, network.models, network.nodes
    shares: dict[Route, dict[str, float]] = {}
    for i, s, j in np.argwhere(placement.share > 0).tolist():
        shares.setdefault((stations[i], models[s]), {})[nodes[j]] = float(placement.share[i, s, j])
    for i, s in np.argwhere(placement.cloud_share > 0).tolist():
        shares.setdefault((stations[i], models[s]), {})[CLOUD] = float(placement.cloud_share[i, s])

    scored = score(network, demand, placement, history)
    asked = np.flatnonzero(scored.requests > 0).tolist()
    rates = scored.requests / network.slot_seconds
    return Goal(
        pairs=frozenset(Pair(models[s], nodes[j]) for s, j in np.argwhere(placement.loaded)),
        nodes_on=frozenset(nodes[j] for j in np.flatnonzero(placement.node_on)),
        shares=shares,
        reasons=reasons,
        utilization=dict(zip(nodes, scored.utilization.tolist(), strict=True)),
        latency_ms={models[s]: float(scored.latency_ms[s]) for s in asked},
        cloud_share={
            models[s]: float(scored.cloud_requests[s] / scored.requests[s]) for s in asked
        },
        request_rates=dict(zip(models, rates.tolist(), strict=True)),
        cost=scored.cost,
    )


def remembered_goal(status: Status, shares: Shares) -> Goal:
    """What an earlier process was aiming for, to hold until a new placement is computed."""
    return Goal(
        pairs=frozenset(Pair(model.name, node) for model in status.models for node in model.nodes),
        nodes_on=frozenset(node.name for node in status.nodes if node.planned),
        shares=shares,
        utilization={node.name: node.utilization for node in status.nodes},
    )
