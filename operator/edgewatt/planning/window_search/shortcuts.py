"""Steps before any window. On up to 15 nodes they most often prove a plan by themselves."""

from dataclasses import replace

import numpy as np

from edgewatt.planning.cloud_price import priced_out
from edgewatt.planning.price_search.slot import Slot
from edgewatt.planning.price_search.solve import solve
from edgewatt.planning.problem import Bools
from edgewatt.planning.window_search.search import Search

BRANCHES = 500
LATE_PRICE = 30  # for a millisecond, in nodes
LENIENT_PRICE = 0.2  # for a millisecond, or a station's requests for a model
REPLICA_PRICE = 1e-5  # in nodes: only enough to leave out those that do nothing


def by_weights(search: Search, packing: Bools, strict: bool) -> None:
    """The search of `objective: Weights`, with a price on each shortfall. It knows no cards.

    A plan that falls short only where it must pays none of them, so the bound carries over. On many
    nodes that search does far better at low prices, and what it then leaves out is added later.
    """
    program = search.program
    network, least = program.network, program.unavoidable
    node = float((network.node_on_cost + network.utilization_cost).mean()) + 1
    priced = replace(
        network,
        target_ms=network.target_ms + least[program.late_ms],
        latency_cost=np.full(len(network.models), (LATE_PRICE if strict else LENIENT_PRICE) * node),
        download_cost=(REPLICA_PRICE if strict else 1e-3) * node,
    )
    barred = network.no_cloud | network.cloud_is_last
    if (least[program.rest] * barred[program.routes.flow_model]).any():
        return
    if strict:
        priced = priced_out(priced, barred)
    else:
        per_request = (
            3 * node * network.gop_per_request / (network.gops.mean() * network.slot_seconds)
        )
        priced = replace(
            priced,
            cloud_cost=barred * LENIENT_PRICE * node,
            cloud_request_cost=np.where(barred, per_request, network.cloud_request_cost),
        )
    slot = Slot.of(priced, program.demand, program.history, program.rules)
    plan = solve(slot, packing.copy(), search.effort.deadline)
    search.offer(search.routed(program.point(plan.placement.replicas)))
    if plan.bound is not None and not search.falls_short:
        search.prove(plan.bound - priced.download_cost * program.allowed.sum())


def nodes_first(search: Search) -> None:
    """Choose the nodes as if replicas came in parts, and then whole replicas for those nodes."""
    program, effort = search.program, search.effort
    matrix = search.no_worse_than(program.unavoidable)
    options = {"mip_max_nodes": BRANCHES, "mip_rel_gap": search.tolerance / 3}
    relaxed, bound = matrix.relaxed(program.replicas).minimum(matrix.cost, effort, None, **options)
    if relaxed is None:
        return
    if search.falls_short or search.cost - bound > search.tolerance * search.cost:
        chosen = matrix.without(program.on[relaxed[program.on] < 0.5])
        search.offer(chosen.minimum(matrix.cost, effort, None, **options).x)
    if not search.falls_short:
        search.prove(bound)
