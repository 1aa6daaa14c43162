"""Names stay valid and distinct, however long or odd their parts."""

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.integration.support.views import route_shares


def test_the_longest_names_that_differ_only_at_their_ends(site):
    plan = "0." + "p" * 251
    nodes = ["N_" + "n" * 60 + end for end in "12"]
    models = ["M." + "m" * 250 + end for end in "12"] + ["a-b", "a.b", "A_b"]
    stations = ["s" * 252 + end for end in "12"]
    for number, edge_node in enumerate(nodes):
        site.add_nodes(f"node-{number}", labels={site.node_label: edge_node}, resources={GPU: 8})
    site.start_operator()
    entries = [plans.model(name, minReplicas=2) for name in models]
    site.apply(plans.spec(0.5, nodes=nodes, models=entries, stations=stations), name=plan)
    site.wait_for("Ready", name=plan)

    assert len(site.api.list("deployments")) == len(site.api.list("services")) == 10
    assert [is_ready(pod) for pod in site.api.list("pods")] == [True] * 10
    assert set(route_shares(site)) == {(station, model) for station in stations for model in models}
    assert site.api.get("configmaps", site.status(plan)["routingConfigMap"])
    assert all(site.model_status(model, plan)["readyNodes"] == nodes for model in models)
    eventually(lambda: site.events())
