"""Dead Nodes and late Leases, in the simulation, at Kubernetes' default timings."""

import pytest

from tests.plans import MODEL
from tests.unit.core.serving import nodes_of, serve


def weighted(tenant):
    return {pair.node for pair in tenant.gateway.in_effect.back_ends}


def serve_out_of_step(load, phases):
    world, tenant = serve(load)
    for machine, phase in zip(world.machines, phases, strict=True):
        machine.lease.began = world.now - phase
    return world, tenant


PHASES = [(0, 1, 2), (0, 9, 9.9), (0, 9.1, 5), (9.9, 0, 3), (5, 5, 5)]


@pytest.mark.parametrize("phases", PHASES)
def test_a_dead_node_has_no_weight_25_seconds_later_whatever_the_leases_phases(phases):
    world, tenant = serve_out_of_step(1.5, phases)
    world.machines[0].lost = True
    world.run(25)
    assert world.machines[0].ready
    assert weighted(tenant) <= {"market", "stadium"}
    assert tenant.deployments[MODEL, "stadium"].running


@pytest.mark.parametrize("phases", PHASES)
@pytest.mark.parametrize("staggers", [(0, 0, 0), (0, 3, 7), (7, 0, 0)])
def test_an_outage_of_all_leases_moves_nothing_as_it_begins_or_ends(phases, staggers):
    world, _ = serve_out_of_step(1.5, phases)
    for machine, stagger in zip(world.machines, staggers, strict=True):
        machine.unheard_until = world.now + 27 + stagger
    before = len(world.writes)
    world.run(120)
    assert world.writes[before:] == []


def test_a_lone_replica_keeps_its_weight_until_another_serves_and_its_pod_after():
    world, tenant = serve(0.5)
    world.machines[0].unheard_until = world.now + 3000
    world.run(22)
    assert weighted(tenant) == {"harbor"}
    world.run(300)
    assert weighted(tenant) == {"market"}
    assert nodes_of(tenant) == {"harbor", "market"}


@pytest.mark.parametrize("restart", [False, True])
def test_a_dead_node_stays_without_weight_while_its_lease_is_out_of_sight(restart):
    world, tenant = serve(1.5)
    world.machines[0].lost = True
    world.run(25)
    if restart:
        world.restart_operator()
    for machine in world.machines:
        machine.unwatched_until = world.now + 15
    world.run(10)
    assert "harbor" not in weighted(tenant)
