"""The planner's giga-operations, from rates that were measured on named nodes.

Only a node's `gops` over a model's `gopPerRequest` matters, and that is the rate of one replica.
Where measurements disagree, no replica is taken to be faster than it was measured to be.
"""

from edgewatt.api.gpu import model_shares, node_resource, whole_cards
from edgewatt.api.spec import Model, Spec

_REFERENCE_GOPS = 10_000.0  # of the first node that was measured, if the spec has no gops at all


def node_gops(spec: Spec) -> list[float]:
    known = known_gops(spec)
    return [known[node.name] for node in spec.edge_nodes]


def gop_per_request(spec: Spec) -> list[float]:
    gops = known_gops(spec)
    return [
        max((gops[n] / rate for n, rate in _rates(spec, model).items()), default=0)
        if model.gop_per_request is None
        else model.gop_per_request
        for model in spec.models
    ]


def known_gops(spec: Spec) -> dict[str, float]:
    """A node is missing if nothing ties its speed to the others'."""
    gops = {node.name: node.gops for node in spec.edge_nodes if node.gops}
    rates = [_rates(spec, model) for model in spec.models]
    if not gops and all(rates):
        gops[next(iter(rates[0]))] = _REFERENCE_GOPS
    measured = {name for each in rates for name in each}
    # A node that was measured itself goes by its type only when nothing else is left to go by.
    while found := (
        _by_ratio(rates, gops)
        or dict([*_by_type(spec, gops, measured).items()][:1])
        or _by_type(spec, gops, {node.name for node in spec.edge_nodes})
    ):
        gops |= found
    return gops


def _rates(spec: Spec, model: Model) -> dict[str, float]:
    """By node, for one card."""
    nodes = {node.name: node for node in spec.edge_nodes} if model.capacity else {}
    found = {}
    for each in model.capacity or []:
        node = nodes[each.node]
        cards = sum(model_shares(model, node_resource(spec, node)).values())
        found[each.node] = each.requests_per_second / (max(cards, 1) if whole_cards(node) else 1)
    return found


def _by_ratio(rates: list[dict[str, float]], gops: dict[str, float]) -> dict[str, float]:
    """The nodes on which a model was measured that was also measured on a known one."""
    found: dict[str, float] = {}
    for each in rates:
        if work := max(
            (gops[name] / rate for name, rate in each.items() if name in gops), default=0
        ):
            for name in (name for name in each if name not in gops):
                found[name] = min(found.get(name, float("inf")), work * each[name])
    return found


def _by_type(spec: Spec, gops: dict[str, float], among: set[str]) -> dict[str, float]:
    slowest: dict[str | None, float] = {}
    for node in (node for node in spec.edge_nodes if node.name in gops):
        slowest[node.gpu_type] = min(slowest.get(node.gpu_type, float("inf")), gops[node.name])
    return {
        node.name: slowest[node.gpu_type]
        for node in spec.edge_nodes
        if node.name in among and node.name not in gops and node.gpu_type in slowest
    }
