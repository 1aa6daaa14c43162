"""The slot as one integer program, for what the search's own bounds leave open.

ON and delta are substituted out, each route is tied to its replica and each replica to its node,
and capacities are multiplied by z.
"""

import numpy as np

from edgewatt.planning.fast.highs import Program
from edgewatt.planning.fast.slot import Slot
from edgewatt.planning.problem import Bools, Ints


def formulate(slot: Slot, allowed: Bools) -> tuple[Program, Ints, Ints, Ints]:
    """The program over `allowed` replicas, and its columns for nodes (J) and replicas (S, J)."""
    program, rules = Program(), slot.rules
    on = program.columns(slot.node_cost, ~rules.stay_off, whole=True)
    loaded = program.columns(slot.replica_cost, allowed, whole=True)
    excess = program.columns(slot.penalty, np.inf)
    places = np.concatenate([allowed.T, np.ones((1, len(allowed)), bool)])
    place, model, station = np.nonzero(np.isfinite(slot.route_cost) & places[:, :, None])
    share = program.columns(slot.route_cost[place, model, station])

    program.put(program.rows(slot.asked, slot.asked)[model, station], share)
    latency = program.rows(upper=slot.target)
    program.put(latency[model], share, slot.delay[place, model, station])
    program.put(latency, excess, -1.0)

    edge = place < len(on)
    node, model, station, at_edge = place[edge], model[edge], station[edge], share[edge]
    _at_most(program, at_edge, loaded[model, node])
    _at_most(program, loaded[allowed], on[np.nonzero(allowed)[1]])
    capacity = program.rows(upper=np.zeros_like(slot.capacity))
    program.put(capacity[:, node], at_edge, slot.load[:, model, station])
    program.put(capacity[:, None], loaded, slot.replica_load[:, :, None])
    program.put(capacity, on, -slot.capacity)
    room = program.rows(upper=np.zeros_like(slot.space.room))
    program.put(room[:, None], loaded, slot.space.need)
    program.put(room, on, -slot.space.room)

    program.put(program.rows(lower=slot.min_replicas)[:, None], loaded)
    program.put(program.rows(lower=rules.stay_on.sum()), on[rules.stay_on])
    program.put(program.rows(lower=rules.running.sum() - rules.max_off), on[rules.running])
    return program, on, loaded, share


def _at_most(program: Program, smaller: Ints, larger: Ints) -> None:
    rows = program.rows(upper=np.zeros(len(smaller)))
    program.put(rows, smaller)
    program.put(rows, larger, -1.0)
