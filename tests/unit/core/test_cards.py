"""Several replicas of a model on one node, in the simulation, under the histories' rules."""

import math

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.core.steps import Shrink, Start
from edgewatt.simulation.machine import Machine
from tests import plans
from tests.histories.rest import condition
from tests.histories.scenario import EPOCH, GPU
from tests.histories.world import World
from tests.plans import MODEL, NODES, STATION

SLOT = 3600


def spec(*loads, cards=(4, 4), **fields):
    nodes = NODES[: len(cards)]
    raw = plans.spec(*(loads * 8)[:8], slot=SLOT, start=EPOCH, nodes=nodes, rollout={}, **fields)
    return check_spec(plans.with_cards(raw, *cards))


def serve(*loads, cards=(4, 4), offered=None, **fields):
    shares = zip(NODES, offered or cards, strict=False)
    world = World([Machine(name, name, {GPU: count}) for name, count in shares], SLOT)
    tenant = world.apply(spec(*loads, cards=cards, **fields))
    world.run(600)
    return world, tenant


def serving(tenant, model=MODEL):
    found = {
        p.node: sum(x.serves for x in d.pods)
        for p, d in tenant.deployments.items()
        if p.model == model
    }
    return {node: count for node, count in found.items() if count}


def shares(tenant):
    return tenant.gateway.published.shares[STATION, MODEL]


def test_a_count_rises_before_its_slot_and_falls_after_it():
    world, tenant = serve(0.5, 3.5, 1.5)
    assert serving(tenant) == {"harbor": 1}
    world.run_until(world.slot_begins(1) - 1)
    assert serving(tenant) == {"harbor": 4}
    assert condition(tenant, "Ready").reason == "Serving"
    world.run_until(world.slot_begins(2) - 1)
    assert serving(tenant) == {"harbor": 4}
    [status] = tenant.status.models
    assert (status.replicas, status.ready_replicas) == ({"harbor": 4}, {"harbor": 4})
    assert (tenant.status.summary.replicas, status.overload_share) == ("4/4", 0)
    world.run(120)
    assert serving(tenant) == {"harbor": 2}


def test_a_count_does_not_fall_until_the_other_nodes_have_taken_over():
    world, tenant = serve(4.5)
    assert serving(tenant) == {"harbor": 4, "market": 1}
    world.broken_nodes.add(world.machines[1])
    edited = spec(4.5)
    harbor, market = edited.edge_nodes
    nodes = [harbor.model_copy(update={"peak_watts": 900}), market]
    world.apply(edited.model_copy(update={"edge_nodes": nodes}))
    world.run(120)
    assert tenant.status.models[0].counts == {"harbor": 1, "market": 4}
    assert serving(tenant) == {"harbor": 4, "market": 1}


def test_status_has_the_cost_in_watts_and_pays_idle_power_once():
    _, tenant = serve(3.5)
    slot, watts = tenant.status.slot, 100 + 200 * 0.7 * 3.5 / 4
    assert (slot.cost, slot.cost_unit) == (pytest.approx(watts), "W")
    assert 0 <= slot.gap_watts < 0.01 * watts
    assert tenant.status.nodes[0].estimated_watts == pytest.approx(watts)


def test_weights_follow_ready_pods():
    world, tenant = serve(8)
    assert shares(tenant) == {"harbor": 0.5, "market": 0.5}
    for pod in tenant.deployments[MODEL, "market"].pods[:2]:
        pod.ready_at = world.now + 2
    world.run(1)
    assert shares(tenant) == {"harbor": 0.667, "market": 0.333}
    world.run(5)
    assert shares(tenant) == {"harbor": 0.5, "market": 0.5}


def test_a_pod_that_stays_down_is_replaced_on_another_node():
    world, tenant = serve(3.5)
    tenant.deployments[MODEL, "harbor"].pods[0].ready_at = math.inf
    world.run(300)
    assert serving(tenant) == {"market": 4}


def test_a_pod_that_never_comes_up_gets_no_more_time_when_its_siblings_do():
    world, tenant = serve(0.5)
    world.cluster.start_seconds = lambda pod: math.inf
    world.apply(spec(3.5))
    world.run(5)
    began, (_, stuck, *late) = world.now, tenant.deployments[MODEL, "harbor"].pods
    for pod in late:
        pod.ready_at = began + 500
    world.simulation.run_until(began + 610)
    assert not stuck.ready
    assert [each.edge_node for each in tenant.status.avoided] == ["harbor"]


@pytest.mark.parametrize(("cards", "load"), [((4, 2), 3.9), ((4,), 2.7)])
def test_a_new_image_rolls_through_cards_that_are_all_taken(cards, load):
    world, tenant = serve(3.9, cards=cards)
    since, models = world.now, [plans.model(image="server:2")]
    world.apply(spec(load, cards=cards, models=models))
    for _ in range(150):
        world.run(10)
        assert sum(serving(tenant).values()) >= math.ceil(load)
    assert serving(tenant) == {"harbor": 4}
    assert condition(tenant, "Ready").reason == "Serving"
    assert any(isinstance(write, Shrink) for at, write in world.writes if at > since)


def test_a_new_image_waits_where_no_card_can_be_spared():
    world, tenant = serve(3.9, cards=(4,))
    world.apply(spec(3.9, cards=(4,), models=[plans.model(image="server:2")]))
    world.run(900)
    assert serving(tenant) == {"harbor": 4}
    assert condition(tenant, "Ready").reason == "RolloutBlocked"


def test_cards_that_turn_out_to_be_shared_count_as_one():
    world, tenant = serve(1.5, offered=(16, 16))
    assert serving(tenant) == {"harbor": 1, "market": 1}
    assert condition(tenant, "Degraded").reason == "CardsShared"
    assert all(write.count == 1 for _, write in world.writes if isinstance(write, Start))


def test_too_few_cards_are_shared_out_evenly():
    models = [plans.model("light"), plans.model("heavy", gopPerRequest=11)]
    _, tenant = serve(10, cards=(8,), models=models)
    assert [serving(tenant, name) for name in ("light", "heavy")] == [{"harbor": 4}] * 2


def test_all_on_uses_every_card():
    _, tenant = serve(0.5, cards=(4, 2), mode="AllOn")
    assert serving(tenant) == {"harbor": 4, "market": 2}
    assert shares(tenant) == {"harbor": 0.667, "market": 0.333}


def test_a_held_placement_takes_more_cards_as_demand_rises():
    world, tenant = serve(0.5, 2.5)
    world.solves_fail = True
    world.run_until(world.slot_begins(1) + 300)
    assert serving(tenant) == {"harbor": 3}
