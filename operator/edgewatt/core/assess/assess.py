"""The first part of a reconcile: what the observed facts mean for the plan."""

from dataclasses import replace

from edgewatt.core.assess import avoided
from edgewatt.core.assess.nodes import assess_nodes
from edgewatt.core.assess.replicas import assess_replicas
from edgewatt.core.assessed import Assessed, Model
from edgewatt.core.memory import Memory
from edgewatt.core.observed import Observed
from edgewatt.core.plan import Plan


def assess(plan: Plan, observed: Observed, memory: Memory) -> tuple[Assessed, Memory]:
    now = observed.now
    replicas = assess_replicas(plan, observed)
    memory = avoided.forgiven(memory, plan, replicas, now)
    nodes = assess_nodes(plan, observed, memory.known_shares, avoided.unscheduled(memory))

    unrouted = {p: memory.unrouted_since.get(p, now) for p in replicas if p not in observed.routed}
    waiting = {
        pair: (pair, observed.workloads[pair].revision)
        for pair, replica in replicas.items()
        if replica.running and not replica.updated and pair not in memory.avoided
        if pair.node in nodes and nodes[pair.node].open
    }
    unready = {key: memory.unready_since.get(key, now) for key in waiting.values()}
    for pair, replica in replicas.items():
        if replica.running:
            since = unready[waiting[pair]] if pair in waiting else None
            replicas[pair] = replace(
                replica, unrouted_since=unrouted.get(pair), unready_since=since
            )

    models = {
        model.name: Model(
            name=model.name,
            min_replicas=model.min_replicas,
            needs=plan.needs[model.name],
            ready_timeout=plan.timing.ready_timeout(model),
            cloud_ready=model.name in observed.cloud_ready,
        )
        for model in plan.spec.models
    }
    assessed = Assessed(
        now, plan.timing.drain, nodes, models, replicas, frozenset(memory.avoided), observed.routed
    )
    return assessed, replace(
        memory,
        unrouted_since=unrouted,
        unready_since=unready,
        known_shares={n: node.shares or memory.known_shares.get(n) for n, node in nodes.items()},
        occupied=frozenset(pair.node for pair in assessed.running),
    )
