"""A replica may fill the GPU of a Node that offers only one, though the spec does not say so."""

from tests import plans
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.integration.support.views import settles
from tests.plans import NODES


def test_a_model_that_fits_no_shared_gpu_runs_once_a_node_offers_a_single_one(site, safety):
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(0.5, models=[plans.model(memoryMB=15_500)]))
    assert "fits on no edge node" in site.wait_for("Stalled")["message"]

    site.offer("market", {GPU: 1})
    settles(site, "market")
    eventually(lambda: not site.condition("Stalled"))
