"""Serving comes before saving: cases in the simulation, with the real planner."""

from dataclasses import replace

import pytest
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.core.observed import FinishedPod
from edgewatt.core.steps import Start
from edgewatt.simulation import workloads
from tests import plans
from tests.histories.scenario import EPOCH
from tests.plans import MODEL
from tests.unit.core.serving import SLOT, nodes_of, serve


def test_the_excess_of_several_models_loads_all_nodes_alike():
    _, tenant = serve(3.9, models=[plans.model(name) for name in "abc"], objective="Weights")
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
    rejected = (FinishedPod(EPOCH, "UnexpectedAdmissionError"),) * rejections

    def with_rejections(deployment):
        found = observed(deployment)
        return replace(found, finished=rejected) if deployment.pair.node == "harbor" else found

    monkeypatch.setattr(workloads.Deployment, "observed", with_rejections)
    _, tenant = serve(0.5, seconds=1)
    assert [entry.edge_node for entry in tenant.status.avoided] == expected


def test_models_that_start_alone_take_turns_and_are_all_up_when_their_slot_begins():
    models = [plans.model(name, startAlone=True, startTime="60s") for name in "abc"]
    world, tenant = serve(0.3, 2.9, models=models)
    world.run_until(EPOCH + SLOT)
    desired = world.loop(tenant).decision.desired.pairs
    assert len(desired) > 3
    assert desired <= tenant.serving()
    starts = [(at, write.pair) for at, write in world.writes if isinstance(write, Start)]
    first = [at for at, pair in starts[:3] if pair.node == "harbor"]
    assert len(set(first)) == 3


def test_a_plan_in_preview_keeps_a_node_with_an_unready_replica_through_a_restart():
    world, tenant = serve(0.5)
    (pod,) = tenant.deployments[MODEL, "harbor"].pods
    world.apply(tenant.spec.model_copy(update={"mode": "Preview"}))
    pod.ready_at = world.now + SLOT
    world.run(10)
    rival = world.apply(tenant.spec.model_copy(update={"mode": "Apply"}), "team/rival")
    world.restart_operator()
    world.run(100)
    assert set(rival.deployments) == {(MODEL, "market")}


def test_a_held_placement_relieves_a_node_that_has_left_the_plan():
    world, tenant = serve(1.5, nodes=["harbor", "market"])
    world.solves_fail = world.machines[0].lost = True
    world.run(100)
    world.restart_operator()
    world.run(10)
    world.machines[0].lost = False
    world.apply(check_spec(plans.spec(1.5, slot=SLOT, start=EPOCH, nodes=["harbor"], rollout={})))
    world.run(200)
    assert {pair.node for pair in tenant.gateway.published.back_ends} == {"harbor", "market"}


def test_a_cloud_that_is_down_is_not_planned_on():
    model = plans.model(cloudBackend={"name": "cloud", "joulesPerRequest": 0.001})
    world, tenant = serve(1.5, models=[model])
    assert len(nodes_of(tenant)) < 2, "the cloud is cheaper than a second node"
    tenant.clouds_down = {MODEL}
    world.run(2 * SLOT)
    assert len(nodes_of(tenant)) == 2
