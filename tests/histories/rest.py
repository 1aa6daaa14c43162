"""The rules that hold once the faults have stopped."""

import numpy as np
from pytest import approx

from edgewatt.api.to_problem import to_demand
from edgewatt.core.terms import CLOUD, UNMARKED
from edgewatt.simulation.tenant import template_of
from tests.histories import truth
from tests.histories.scenario import PERIOD
from tests.histories.truth import listed


def condition(tenant, kind):
    return next((each for each in tenant.status.conditions if each.type == kind), None)


def last_solved(world, tenant):
    """The last request for this slot that the planner answered, and its answer."""
    assert (tenant.key, world.slot) in world.solved, "this slot was never solved"
    return world.solved[tenant.key, world.slot]


def has_reached_the_plan(world, tenant):
    """Returns how it ended: at the plan, or short of it for a reason that status gives."""
    ready = condition(tenant, "Ready")
    assert ready.observed_generation == tenant.generation
    assert not tenant.status.avoided, "a pair is still avoided"
    assert not [n.name for n in tenant.status.nodes if n.state == "Unusable"], "a node is unusable"
    if ready.reason == "NoFeasiblePlan":
        return ready.reason
    solve, solution = last_solved(world, tenant)
    _was_asked_the_right_question(world, tenant, solve)
    if ready.reason == "RolloutBlocked":
        assert "no room" in ready.message
        return ready.reason
    assert ready.reason in ("Serving", "InsufficientNodes"), ready

    desired = solution.desired
    running = truth.running(tenant)
    assert running == listed(tenant) >= desired.pairs, "what is planned does not run"
    least = {model.name: model.min_replicas for model in tenant.spec.models}
    for extra in running - desired.pairs:
        assert ready.reason == "InsufficientNodes", f"{extra} runs, though it is not planned"
        count = sum(pair.model == extra.model for pair in running)
        assert extra.model not in least or count <= least[extra.model], (
            f"{extra} runs, though minReplicas has no need of it"
        )
    revisions = {model.name: template_of(model).revision for model in tenant.spec.models}
    for pair, deployment in tenant.deployments.items():
        pods = [(pod.revision, pod.restart) for pod in deployment.pods]
        assert pair in running or not pods, "a pod is left over"
        newest = [(revisions.get(pair.model), deployment.restart)] * desired.counts.get(pair, 0)
        assert pair not in desired.pairs or pods == newest, "its pods are not the plan's"
    # The crude planners keep no limit, so the guard may have to.
    shifted = {model.name for model in tenant.status.models if model.shifted}
    assert not (shifted and world.plans_well and not solution.excess), "weights stay shifted"
    for route, split in desired.shares.items():
        if route[1] in shifted:
            continue
        if CLOUD not in split and not any(CLOUD in each for each in desired.shares.values()):
            published = {
                name: tenant.gateway.published.shares[route].get(name, 0) for name in split
            }
            assert published == approx(split, abs=0.002), "the weights are not the plan's"
    _nodes_are_as_wanted(world, tenant, desired.nodes_on | {pair.node for pair in running})
    return ready.reason


def _was_asked_the_right_question(world, tenant, solve):
    spec, network = tenant.spec, solve.attempts[0].network
    assert network.nodes == tuple(node.name for node in spec.edge_nodes), "it is of an old spec"
    demand = to_demand(spec, spec.forecast.demand)[world.slot % PERIOD]
    if world.surge and tenant.forecast and world.surge[0] in (world.slot, world.slot - 1):
        assert (solve.demand[0] >= demand).all(), "it was planned for too little"
    else:
        assert np.array_equal(solve.demand[0], demand), "it was planned for another demand"
    machines = {machine.edge_node: machine for machine in world.machines}
    limits = [
        truth.memory_limit_mb(spec, n, machines[n.name]) / (n.cards or 1) for n in spec.edge_nodes
    ]
    fits = network.model_memory_mb <= limits
    assert np.array_equal(network.allowed, fits), "a healthy node was kept from the planner"
    assert solve.cloud_ready.tolist() == [bool(model.cloud_backend) for model in spec.models]


def _nodes_are_as_wanted(world, tenant, in_use):
    wish, named = tenant.spec.idle_nodes, {node.name for node in tenant.spec.edge_nodes}
    for machine in world.machines:
        idle = machine.edge_node in named - in_use
        if machine.autoscaled:
            is_free(machine)
        elif idle and wish == "PowerOff":
            assert (machine.on, machine.marks.power) == (False, "Off"), "an idle node is left on"
        elif idle and wish == "Cordon":
            assert machine.up, f"{machine.name} is asleep for a plan that does not want it so"
            assert (machine.closed, machine.marks.power) == ("idle", None)
        else:
            is_free(machine)


def is_free(machine):
    assert machine.marks == UNMARKED, f"{machine.name} is marked for a plan that does not want it"
    assert not (machine.closed or machine.says_asleep), f"{machine.name} is closed for no one"
    assert machine.autoscaled or (machine.on and not machine.stopping), f"{machine.name} is asleep"


def is_punctual(world, tenant):
    """As a slot begins, its placement is known and its nodes are awake."""
    if world.surge and tenant.forecast and world.surge[0] == world.slot - 1:
        return  # the surge ends with its slot, which calls for a new placement
    nodes_on = last_solved(world, tenant)[1].desired.nodes_on
    assert {node.name for node in tenant.status.nodes if node.planned} == nodes_on
    for machine in world.machines:
        if machine.edge_node in nodes_on and not machine.autoscaled:
            assert machine.up, f"{machine.name} is not up when its slot begins"


def ignores_a_kubelet_restart(world, tenant, machine):
    """Its Node offers no GPU for ten seconds. Where a replica serves, nothing may come of that."""
    pods = [pod for _, pod in world.cluster.pods() if pod.machine is machine]
    if not (pods and world.plans_well):
        return
    machine.plugin_down_until = world.now + 10
    world.run(10)
    serving = [pod for _, pod in world.cluster.pods() if pod.live and pod.pair in listed(tenant)]
    assert all(pod in serving for pod in pods), "a kubelet restart stops a pod"
    on = {node.name for node in tenant.status.nodes if node.state == "On"}
    assert machine.edge_node in on, "a kubelet restart takes its node out of the plan"
