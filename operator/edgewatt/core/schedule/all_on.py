"""`mode: AllOn`: every usable node, and every model that fits. It needs no solver or forecast."""

from dataclasses import replace

import numpy as np

from edgewatt.core.assessed import Assessed
from edgewatt.core.desired import Desired, from_placement
from edgewatt.core.schedule.attempts import pair_mask, shortage
from edgewatt.core.terms import Why
from edgewatt.forecast.outlook import Outlook
from edgewatt.planning.problem import Bools, History, Network, Placement


def all_on(network: Network, assessed: Assessed, outlook: Outlook | None) -> Desired:
    running = pair_mask(network, assessed.running)
    placement = fill(network, running)
    demand = np.zeros(placement.cloud_share.shape)
    if outlook and outlook.demand is not None:
        demand = outlook.demand[0]
    history = replace(History.empty(network), loaded=running, node_on=placement.node_on)
    reasons = dict.fromkeys(network.nodes, Why("AllOn", "the plan's mode is AllOn"))
    return replace(
        from_placement(network, demand, placement, history, reasons),
        nodes_on=frozenset(name for name, node in assessed.nodes.items() if node.usable),
        concession=shortage(network, placement.loaded.sum(axis=1), "no room"),
    )


def fill(network: Network, running: Bools) -> Placement:
    """Keeps what is `running`, then adds replicas to the models with the fewest first.

    Each station's requests are spread over the replicas that it reaches, by their compute.
    """
    loaded = running & network.allowed
    limit = min(network.model_memory_limit, network.total_memory_limit)
    memory = limit * network.node_memory_mb - network.model_memory_mb @ loaded
    shares = network.share_room - (network.share_need * loaded).sum(axis=1)
    while True:
        fits = network.allowed & ~loaded & (network.model_memory_mb[:, None] <= memory)
        fits &= (network.share_need <= shares[:, None, :]).all(axis=0)
        if not fits.any():
            break
        surplus = loaded.sum(axis=1) - np.maximum(network.min_replicas, 1)
        order = np.lexsort((-network.model_memory_mb, surplus))
        s = order[fits[order].any(axis=1)][0]
        j = np.where(fits[s], memory, -np.inf).argmax()
        loaded[s, j] = True
        memory[j] -= network.model_memory_mb[s]
        shares[:, j] -= network.share_need[:, s, j]

    weight = np.isfinite(network.edge_ms)[:, None, :] * loaded * network.gops
    total = weight.sum(axis=2, keepdims=True)
    share = weight / np.where(total > 0, total, 1)
    usable = np.asarray(network.allowed.any(axis=0))
    return Placement(usable, loaded, share, (total[:, :, 0] == 0) * 1.0)
