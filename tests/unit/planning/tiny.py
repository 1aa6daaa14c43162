"""A network small enough to cost by hand.

One station and two nodes. 10,000 requests fill a tenth of a node, so serving them costs 1000 for
the node, 35 for its use and 2 for the replica: 1037. The cloud would take them for 200.
"""

from dataclasses import replace

import numpy as np

from edgewatt.paper.generate import random_problem
from edgewatt.planning.problem import Policy, Problem

BASE = {
    "slot_seconds": 100.0,
    "gops": 1000,
    "node_memory_mb": 1000,
    "gop_per_request": 1,
    "model_memory_mb": 400,
    "input_mb": 0,
    "load_time_ms": 0,
    "target_ms": 200,
    "edge_ms": 10,
    "cloud_ms": 100,
}
# No replica is required, and the first node costs less than the cloud.
OPTIONAL = {"min_replicas": 0, "node_on_cost": [10, 500]}


def tiny(demand=(10_000,), *, models=1, policy=None, **changes):
    """`demand` is each model's, by slot. A change is broadcast to its field's shape."""
    network = random_problem(stations=1, nodes=2, models=models, slots=1).network
    fields = {}
    for name, value in (BASE | changes).items():
        value = np.reshape(value, (-1, 1)) if name == "model_memory_mb" else value
        old = getattr(network, name)
        fields[name] = np.full_like(old, value) if isinstance(old, np.ndarray) else value
    demand = np.multiply.outer(np.array(demand, float), np.ones((1, models)))
    return Problem(replace(network, **fields), demand, policy or Policy())
