"""Serving comes before saving: cases in the simulation, with the real planner."""

from dataclasses import replace

import pytest
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.simulation import workloads
from edgewatt.simulation.machine import Machine
from tests.histories.scenario import EPOCH, GPU
from tests.histories.world import World
from tests.integration.support import plans
from tests.integration.support.plans import MODEL, NODES

SLOT = 3600


def serve(*loads, seconds=600, **fields):
    world = World([Machine(name, name, {GPU: 4}) for name in NODES], SLOT)
    raw = plans.spec(*(loads * 8)[:8], slot=SLOT, start=EPOCH, rollout={}, **fields)
    tenant = world.apply(check_spec(raw))
    world.run(seconds)
    return world, tenant


def nodes_of(tenant):
    return {pair.node for pair in tenant.serving()}


def test_the_excess_of_several_models_loads_all_nodes_alike():
    _, tenant = serve(3.9, models=[plans.model(name) for name in "abc"], costs={})
    assert [node.utilization for node in tenant.status.nodes] == approx([0.91] * 3, abs=0.02)


def test_a_resting_node_is_woken_rather_than_overload_the_others():
    stability = {"minOnTime": "0s", "minOffTime": "5h", "lookAheadSlots": 0}
    world, tenant = serve(0.5, 1.5, idleNodes="PowerOff", stability=stability)
    world.run_until(EPOCH + SLOT + 1)
    assert nodes_of(tenant) == {"harbor", "market"}


def test_while_solves_fail_a_lost_replica_is_replaced_and_rising_demand_is_met():
    world, tenant = serve(0.5, 1.5)
    world.solves_fail = world.machines[0].lost = True
    world.run(200)
    assert nodes_of(tenant) == {"market"}
    world.run_until(EPOCH + SLOT + 200)
    assert tenant.gateway.in_effect.weights == {("quay", MODEL): {"market": 500, "stadium": 500}}
    assert tenant.status.conditions[0].reason == "SolveFailed"


def test_a_gpu_that_stays_away_is_left_but_only_after_five_minutes():
    world, tenant = serve(0.5)
    world.machines[0].plugin_down_until = world.now + SLOT
    world.run(290)
    assert set(tenant.deployments) == {(MODEL, "harbor")}
    world.run(200)
    assert nodes_of(tenant) == {"market"}


@pytest.mark.parametrize(("rejections", "expected"), [(1, []), (2, ["harbor"])])
def test_a_kubelet_that_keeps_turning_pods_away_is_avoided(monkeypatch, rejections, expected):
    observed = workloads.Deployment.observed
    rejected = ((EPOCH, "UnexpectedAdmissionError"),) * rejections

    def with_rejections(deployment):
        found = observed(deployment)
        return replace(found, rejected=rejected) if deployment.pair.node == "harbor" else found

    monkeypatch.setattr(workloads.Deployment, "observed", with_rejections)
    _, tenant = serve(0.5, seconds=1)
    assert [entry.edge_node for entry in tenant.status.avoided] == expected
