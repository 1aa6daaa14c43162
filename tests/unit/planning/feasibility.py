"""Whether replicas can carry a demand, judged without the planner."""

import highspy
import numpy as np


def can_serve(network, demand, replicas):
    """By a linear program of its own, within the whole compute."""
    solver = highspy.Highs()
    solver.silent()
    loads = {}
    for (i, s), requests in np.ndenumerate(demand):
        nodes = np.flatnonzero(np.isfinite(network.edge_ms[i]) & (replicas[s] > 0))
        if not len(nodes):
            return False
        parts = [solver.addVariable(0, 1) for _ in nodes]
        solver.addConstr(sum(parts) >= 1 - 2e-4)
        for j, part in zip(nodes, parts, strict=True):
            use = requests / 900 / (replicas[s, j] * network.rate[s, j])
            loads.setdefault((j, s if network.cards[j] else None), []).append(float(use) * part)
    for parts in loads.values():
        solver.addConstr(sum(parts) <= 1)
    solver.run()
    return solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
