"""A large fleet moves as little as it can, in the simulation."""

import math
from collections import Counter
from dataclasses import replace

import pytest

from edgewatt.api.base import timestamp
from edgewatt.api.checks import check_spec
from edgewatt.core.steps import Start, Stop
from edgewatt.planning.node_rules import LEAST_MOVES
from edgewatt.simulation.simulation import machines_for
from edgewatt.solver import jobs
from tests.fleets import fleet
from tests.histories.rest import condition
from tests.histories.scenario import EPOCH
from tests.histories.world import World


def hurried(seconds=150):
    """Its first placement has much to gain, so any later search is tempted to move replicas."""
    raw = fleet(3, stations=48, nodes=24, models=8, slots=1)
    raw["forecast"] |= {"start": timestamp(EPOCH), "repeat": True}
    spec, limits = check_spec(raw), iter([1e-9])

    def planner(solve):
        answer = jobs.answer(replace(solve, seconds=next(limits, math.inf)))
        return replace(answer, request=solve)

    world = World(machines_for(spec), 900, planner)
    world.safety.before_write = lambda *_: None  # its rules are for the histories' own hardware
    tenant = world.simulation.apply(spec)
    world.simulation.run_until(EPOCH + seconds)
    world.writes.clear()
    return world, tenant


def steps(world, kind):
    return {write.pair for _, write in world.writes if isinstance(write, kind)}


def planned(tenant):
    return {(model.name, node) for model in tenant.status.models for node in model.nodes}


def test_a_lost_node_is_made_up_for_with_few_moves():
    world, tenant = hurried()
    ((node, lost),) = Counter(pair.node for pair in tenant.serving()).most_common(1)
    world.simulation.cluster.machines[node].lost = True
    world.simulation.run_until(EPOCH + 600)
    assert condition(tenant, "Ready").reason == "Serving"
    assert not any(model.overload_share for model in tenant.status.models)
    assert node not in {pair.node for pair in tenant.serving()}
    assert len(steps(world, Start)) <= lost
    assert len({pair for pair in steps(world, Stop) if pair.node != node}) <= lost


@pytest.mark.parametrize("seconds", [1, 150], ids=["under way", "done"])
def test_a_new_leader_starts_nothing_beyond_the_placement(seconds):
    world, tenant = hurried(seconds)
    before = planned(tenant)
    world.simulation.restart_operator()
    world.simulation.run_until(EPOCH + 600)
    assert condition(tenant, "Ready").reason == "Serving"
    assert planned(tenant) <= before


def test_it_improves_by_a_few_moves_in_a_slot():
    world, tenant = hurried()
    before = tenant.status.slot.cost
    world.simulation.run_until(EPOCH + 1200)
    assert 0 < len(steps(world, Start)) <= LEAST_MOVES
    assert tenant.status.slot.cost < 0.95 * before
