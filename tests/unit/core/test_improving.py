"""A better placement that is found in the midst of a slot, in the simulation."""

import math
from dataclasses import replace

from edgewatt.api.base import timestamp
from edgewatt.api.checks import check_spec
from edgewatt.core.steps import Start, Stop
from edgewatt.simulation.simulation import machines_for
from edgewatt.solver import jobs
from tests.fleets import fleet
from tests.histories.rest import condition
from tests.histories.scenario import EPOCH
from tests.histories.world import World


def running(seconds):
    """Sixteen nodes, whose solves have so long. Improving has all the time that it needs."""
    raw = fleet(3, stations=16, nodes=16, models=3, slots=1)
    raw["forecast"]["start"] = timestamp(EPOCH)
    spec = check_spec(raw)
    world = World(machines_for(spec), 900, lambda s: jobs.answer(replace(s, seconds=seconds)))
    world.safety.before_write = lambda *_: None  # its rules are for the histories' own hardware
    world.simulation.setup.improver = lambda asked: jobs.answer(replace(asked, seconds=math.inf))
    tenant = world.simulation.apply(spec)
    world.simulation.run_until(EPOCH + 170)
    assert condition(tenant, "Ready").reason == "Serving"
    return world, tenant


def test_a_hurried_placement_is_replaced_with_no_gap_in_service():
    world, tenant = running(seconds=1e-9)
    before = tenant.status

    def all_is_served():
        assert tenant.gateway.in_effect.back_ends <= tenant.serving()
        assert all(tenant.gateway.in_effect.weights.values())

    world.simulation.run_until(EPOCH + 800, all_is_served)
    assert condition(tenant, "Ready").reason == "Serving"
    assert tenant.status.slot.index == before.slot.index
    assert tenant.status.slot.cost < 0.95 * before.slot.cost
    assert tenant.status.summary.savable_watts > before.summary.savable_watts


def test_a_good_placement_is_left_alone():
    world, _ = running(seconds=math.inf)
    world.writes.clear()
    world.simulation.run_until(EPOCH + 800)
    assert not [write for _, write in world.writes if isinstance(write, Start | Stop)]
