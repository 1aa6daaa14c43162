"""A plan of three nodes in the simulation, with the real planner and the histories' rules."""

from edgewatt.api.checks import check_spec
from edgewatt.simulation.machine import Machine
from tests import plans
from tests.histories.scenario import EPOCH, GPU
from tests.histories.world import World
from tests.plans import NODES

SLOT = 3600


def serve(*loads, seconds=600, **fields):
    world = World([Machine(name, name, {GPU: 4}) for name in NODES], SLOT)
    raw = plans.spec(*(loads * 8)[:8], slot=SLOT, start=EPOCH, rollout={}, **fields)
    tenant = world.apply(check_spec(raw))
    world.run(seconds)
    return world, tenant


def nodes_of(tenant):
    return {pair.node for pair in tenant.serving()}
