"""`mode: AllOn`: every usable node, and every model that fits. It needs no solver or forecast."""

from dataclasses import replace

import numpy as np

from edgewatt.core.assessed import Assessed
from edgewatt.core.desired import Desired, from_placement
from edgewatt.core.schedule.attempts import pair_mask, shortage
from edgewatt.core.schedule.packing import by_compute, fill
from edgewatt.core.terms import Why
from edgewatt.forecast.outlook import Outlook
from edgewatt.planning.problem import Bools, Floats, History, Network, Placement


def all_on(network: Network, assessed: Assessed, outlook: Outlook | None) -> Desired:
    """Keeps what runs. Each station's requests are spread over the replicas, by their compute."""
    running = pair_mask(network, assessed.running)
    everywhere = np.full(len(network.models), len(network.nodes))
    loaded = fill(network, running & network.allowed, everywhere)
    # There is no other node to take the work of one that serves where no new pod could start.
    kept = pair_mask(network, assessed.serving) & ~network.allowed
    loaded |= kept & _is_short(network, loaded, outlook)[:, None]
    share = by_compute(network, loaded)
    placement = Placement(
        np.asarray(loaded.any(axis=0)), loaded, share, (share.sum(axis=2) == 0) * 1.0
    )
    history = replace(History.empty(network), loaded=running, node_on=placement.node_on)
    reasons = dict.fromkeys(network.nodes, Why("AllOn", "the plan's mode is AllOn"))
    return replace(
        from_placement(network, _demand(network, outlook), placement, history, reasons),
        nodes_on=frozenset(name for name, node in assessed.nodes.items() if node.usable),
        concession=shortage(network, loaded.sum(axis=1), "no room"),
    )


def _demand(network: Network, outlook: Outlook | None) -> Floats:
    if outlook is None or outlook.demand is None:
        return np.zeros((len(network.stations), len(network.models)))
    return outlook.demand[0, :]


def _is_short(network: Network, loaded: Bools, outlook: Outlook | None) -> Bools:
    """(S) whether one of a model's nodes would be past its limit, or it has none."""
    served = np.einsum("isj,is->sj", by_compute(network, loaded), _demand(network, outlook))
    work = network.gop_per_request @ served / network.slot_seconds
    over = work > network.compute_limit * network.gops
    return np.asarray((loaded & over).any(axis=1) | ~loaded.any(axis=1))
