"""In the simulation: the operator lets a replica fill the GPUs that it has to itself."""

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.simulation.machine import Machine
from edgewatt.simulation.simulation import Simulation
from tests import plans
from tests.plans import MODEL
from tests.unit.plans import EPOCH

GPU, CARD, SLOT = "nvidia.com/gpu", 16_000, 3600


def spec(load, fields, image="server:1", **more):
    """`fields` are each node's. The model fills a card."""
    models = [plans.model(memoryMB=CARD, image=image)]
    raw = plans.spec(load, slot=SLOT, start=EPOCH, models=models, rollout={}, **more)
    for node, own in zip(raw["edgeNodes"], fields, strict=True):
        node |= own
    return check_spec(raw)


def serve(offered, *arguments, **more):
    machines = [Machine(n, n, {GPU: count}) for n, count in zip(plans.NODES, offered, strict=True)]
    simulation = Simulation(machines, EPOCH, lambda _: 60)
    tenant = simulation.apply(spec(*arguments, **more))
    simulation.run_until(EPOCH + 900)
    return simulation, tenant


def serving(tenant):
    found = {p.node: sum(pod.serves for pod in d.pods) for p, d in tenant.deployments.items()}
    return {node: count for node, count in found.items() if count}


@pytest.mark.parametrize(
    ("offered", "fields", "expected"),
    [
        ((2, 2, 2), [{"cards": 2}] * 3, {"harbor": 2}),
        ((1, 1, 1), [{"gpuShares": 1}] * 3, {"harbor": 1, "market": 1}),
        ((8, 2, 2), [{"cards": 2}] * 3, {"market": 2}),
    ],
    ids=["cards", "one share", "cards that turn out to be shared"],
)
def test_replicas_that_fill_their_cards_serve_and_take_a_new_image(offered, fields, expected):
    simulation, tenant = serve(offered, 1.5, fields)
    assert serving(tenant) == expected
    simulation.apply(spec(1.5, fields, image="server:2"))
    for step in range(1, 200):
        simulation.run_until(EPOCH + 900 + 10 * step)
        assert sum(serving(tenant).values()) >= 2
    assert serving(tenant) == expected
    assert tenant.status.conditions[0].reason == "Serving"


def test_all_on_fills_every_card():
    _, tenant = serve((2, 1, 4), 0.5, [{"cards": 2}, {"gpuShares": 1}, {}], mode="AllOn")
    assert serving(tenant) == {"harbor": 2, "market": 1}


def test_a_replica_is_not_given_up_when_its_card_becomes_shared():
    simulation, tenant = serve((1, 4, 4), 0.5, [{"cards": 1}, {}, {}])
    simulation.cluster.machines["harbor"].allocatable = {GPU: 4}
    simulation.run_until(EPOCH + 3 * SLOT)
    assert serving(tenant) == {"harbor": 1}
    assert tenant.gateway.published.shares[plans.STATION, MODEL] == {"harbor": 1}
