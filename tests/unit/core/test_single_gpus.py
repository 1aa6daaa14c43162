"""A Node that offers one GPU does not share it, though the spec does not say so."""

from tests import plans
from tests.unit.core.test_own_memory import SLOT, serve, serving
from tests.unit.plans import EPOCH

PLAIN_BUT_THE_LAST = [{}, {}, {"cards": 1}]


def test_its_replica_may_fill_it():
    _, tenant = serve((4, 1, 1), 0.5, PLAIN_BUT_THE_LAST)
    assert serving(tenant) == {"market": 1}


def test_it_is_woken_for_a_model_that_fits_only_there():
    simulation, tenant = serve((1, 1, 1), 0.5, PLAIN_BUT_THE_LAST, **plans.POWER_OFF)
    assert not simulation.cluster.machines["market"].on
    simulation.cluster.machines["harbor"].lost = True
    simulation.run_until(EPOCH + SLOT)
    assert "market" in serving(tenant)
