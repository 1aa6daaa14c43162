"""How long pods are given to start and to end, in the simulation, under the default times."""

import math

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.core.steps import Start, Stop
from edgewatt.core.terms import Pair
from tests import plans
from tests.histories.scenario import EPOCH
from tests.plans import MODEL
from tests.unit.core.serving import SLOT, nodes_of, serve

HARBOR = Pair(MODEL, "harbor")


def edit(world, load, *models, **fields):
    raw = plans.spec(*[load] * 8, slot=SLOT, start=EPOCH, rollout={}, models=[*models], **fields)
    world.apply(check_spec(raw))


def steps(world, kind):
    return [(at, write.pair) for at, write in world.writes if isinstance(write, kind)]


@pytest.mark.parametrize(("timeout", "longest"), [(None, 30), ("2m", 120), ("0s", 600)])
def test_a_pod_that_is_replaced_in_place_outlasts_its_longest_request(timeout, longest):
    fields = {"requestTimeout": timeout} if timeout else {}
    world, tenant = serve(0.5, models=[plans.model(**fields)])
    (old,) = tenant.deployments[HARBOR].pods
    edit(world, 0.5, plans.model(image="server:2", **fields))
    while old.live:
        world.run(1)
    assert old.gone_at > world.now + longest
    assert set(tenant.deployments) == {HARBOR}


def test_a_pod_that_would_end_too_soon_is_drained_before_its_update():
    world, tenant = serve(0.5, models=[plans.model(requestTimeout="0s")])
    (old,) = tenant.deployments[HARBOR].pods
    old.pre_stop_seconds = 5
    edit(world, 0.5, plans.model(image="server:2", requestTimeout="0s"))
    while HARBOR in tenant.gateway.in_effect.back_ends:
        world.run(1)
    world.run(595)
    assert old.live
    world.run(600)
    assert nodes_of(tenant) == {"harbor"}
    assert old not in tenant.deployments[HARBOR].pods


def test_with_nowhere_to_drain_to_it_is_still_updated():
    world, tenant = serve(0.5, nodes=["harbor"])
    (old,) = tenant.deployments[HARBOR].pods
    old.pre_stop_seconds = 5
    world.abrupt_pods.add(old)
    edit(world, 0.5, plans.model(image="server:2"), nodes=["harbor"])
    world.run(120)
    assert [pod is old for pod in tenant.deployments[HARBOR].pods] == [False]


@pytest.mark.parametrize(("loads_for", "node"), [(1790, "harbor"), (2500, "market")])
def test_a_pod_may_load_for_as_long_as_its_probe_allows(loads_for, node):
    model = plans.model()
    model["template"]["spec"]["containers"][0]["startupProbe"] = {"failureThreshold": 180}
    world, tenant = serve(0.5, models=[model], seconds=0)
    world.cluster.start_seconds = lambda pod: loads_for if pod.pair == HARBOR else 10
    world.run(1780)
    assert steps(world, Stop) == tenant.status.avoided == []
    world.run(700)
    assert nodes_of(tenant) == {node}


@pytest.mark.parametrize("step", [-3000, -20, 20, 3000])
def test_a_step_of_the_clock_makes_a_drain_neither_longer_nor_shorter(step):
    world, tenant = serve(1.5, seconds=SLOT + 300)
    edit(world, 0.5, plans.model())
    began = world.now
    world.run(10)
    world.cluster.clock_error = step
    world.run(60)
    ((stopped_at, _),) = steps(world, Stop)
    assert 30 <= stopped_at - began <= 35
    assert nodes_of(tenant) == {"harbor"}


def test_a_machine_that_fails_to_wake_is_given_up_in_time_after_a_step_back():
    world, tenant = serve(0.5, seconds=2 * SLOT + 300, **plans.POWER_OFF)
    world.machines[1].lost = True
    edit(world, 1.5, plans.model(), **plans.POWER_OFF)
    world.run(60)
    world.cluster.clock_error = -2 * SLOT
    world.restart_operator()
    world.run(900)
    assert nodes_of(tenant) == {"harbor", "stadium"}


def test_a_deleted_plan_keeps_its_pods_for_a_drain_after_its_routes():
    world, tenant = serve(1.5, models=[plans.model(requestTimeout="2m")])
    tenant.deleting = True
    world.run(5)
    assert not tenant.gateway.in_effect.back_ends
    world.run(110)
    assert tenant.key in world.cluster.tenants
    world.run(15)
    assert tenant.key not in world.cluster.tenants


def test_a_model_that_starts_alone_waits_until_its_neighbour_has_ended():
    chat = plans.model("chat", startAlone=True)
    world, tenant = serve(0.5, nodes=["harbor"], models=[plans.model(), plans.model("reader")])
    (leaving,) = tenant.deployments["reader", "harbor"].pods
    edit(world, 0.5, plans.model(), nodes=["harbor"])
    while leaving.live:
        world.run(1)
    edit(world, 0.5, plans.model(), chat, nodes=["harbor"])
    world.run(120)
    (started_at,) = [at for at, pair in steps(world, Start) if pair.model == "chat"]
    assert leaving.gone_at <= started_at < leaving.gone_at + 1


def test_no_neighbour_stops_while_a_model_starts_alone():
    world, tenant = serve(0.5, nodes=["harbor"], models=[plans.model(), plans.model("reader")])
    world.cluster.start_seconds = lambda pod: 200
    edit(world, 0.5, plans.model(), plans.model("chat", startAlone=True), nodes=["harbor"])
    world.run(300)
    (chat,) = tenant.deployments["chat", "harbor"].pods
    ((stopped_at, _),) = steps(world, Stop)
    assert chat.ready_at <= stopped_at < chat.ready_at + 1


def test_a_new_process_gives_no_time_to_start_to_a_pod_that_has_been_ready():
    world, tenant = serve(0.5)
    world.simulation.operator = None
    tenant.deployments[HARBOR].pods[0].ready_at = math.inf
    world.run(10)
    world.restart_operator()
    world.run(70)
    assert nodes_of(tenant) == {"market"}
