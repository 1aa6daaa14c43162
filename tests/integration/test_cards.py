"""Whole cards under the real Deployment controller and scheduler, by device plugin and by DRA."""

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.cluster.site import pair
from tests.integration.support import traffic
from tests.integration.support.views import FOREIGN_POD, pods_on, route_shares, set_load, set_ready
from tests.plans import MODEL, STATION

pytestmark = pytest.mark.usefixtures("safety")

NODES = ("harbor", "market")
DRA = "resource.k8s.io/v1"


def spec(load, cards=(4, 4), **fields):
    return plans.with_cards(plans.spec(load, nodes=NODES, **fields), *cards)


def runs(site, image="example.invalid/server:1", **counts):
    __tracebackhide__ = True

    def settled():
        assert site.condition("Ready").get("status") == "True"
        pods = site.pods()
        assert all(is_ready(pod) and pod["spec"]["containers"][0]["image"] == image for pod in pods)
        nodes = [pair(pod)[1] for pod in pods]
        assert {name: nodes.count(name) for name in nodes} == counts

    eventually(settled)


def test_counts_follow_demand_and_weights_follow_ready_pods(site):
    site.add_nodes(*NODES, resources={GPU: 4})
    operator = site.start_operator()
    site.apply(spec(2.5))
    runs(site, harbor=3)
    assert len(site.deployments()) == 1
    slot = site.status()["slot"]
    assert (slot["cost"], slot["costUnit"]) == (100 + 200 * 0.7 * 2.5 / 4, "W")
    assert site.model_status(MODEL)["replicas"] == {"harbor": 3}
    assert operator.scrape().by("model", "model_ready_replicas") == {MODEL: 3}

    set_load(site, 8)
    runs(site, harbor=4, market=4)
    eventually(lambda: route_shares(site)[STATION, MODEL] == {"harbor": 0.5, "market": 0.5})
    set_ready(site, pods_on(site, "market")[0], False)
    eventually(lambda: route_shares(site)[STATION, MODEL] == {"harbor": 0.571, "market": 0.429})


def test_a_count_that_someone_else_sets_is_put_back(site):
    site.add_nodes(*NODES, resources={GPU: 4})
    site.start_operator()
    site.apply(spec(1.5))
    runs(site, harbor=2)
    name = site.deployments()[MODEL, "harbor"]["metadata"]["name"]
    for count in (4, 1):
        site.kubectl("scale", "deployment", name, f"--replicas={count}")
        eventually(lambda: site.deployments()[MODEL, "harbor"]["spec"]["replicas"] == 2)
        runs(site, harbor=2)


def test_claims_are_left_as_they_are_and_counted_against_the_cards(site):
    site.add_nodes(*NODES, resources={"cpu": 8})
    driver = f"{site.name}.test.edgewatt.dev"
    selector = {"cel": {"expression": f"device.driver == '{driver}'"}}
    request = {"name": "gpu", "exactly": {"deviceClassName": site.name}}
    objects = {("DeviceClass", site.name): {"selectors": [selector]}}
    objects["ResourceClaimTemplate", "gpu"] = {"spec": {"devices": {"requests": [request]}}}
    for name in map(site.node_name, NODES):
        objects["ResourceSlice", name] = {
            "driver": driver,
            "nodeName": name,
            "pool": {"name": name, "generation": 1, "resourceSliceCount": 1},
            "devices": [{"name": f"gpu-{number}"} for number in range(2)],
        }
    for (kind, name), body in objects.items():
        item = {"apiVersion": DRA, "kind": kind, "metadata": {"name": name}, "spec": body}
        site.cluster.apply(item, namespace=site.name)
    site.start_operator()

    model = plans.model()
    claims = [{"name": "gpu", "resourceClaimTemplateName": "gpu"}]
    resources = {"claims": [{"name": "gpu"}]}
    model["template"]["spec"]["resourceClaims"] = claims
    model["template"]["spec"]["containers"][0]["resources"] = resources
    site.apply(spec(2.5, cards=(2, 2), models=[model]))
    runs(site, harbor=2, market=1)
    for pod in site.pods():
        assert pod["spec"]["resourceClaims"] == claims
        assert pod["spec"]["containers"][0]["resources"] == resources
    path = "jsonpath={.items[*].status.allocation.devices.results[*].pool}"
    pools = site.kubectl("get", "resourceclaims", "-o", path).stdout.split()
    assert sorted(pools) == [site.node_name(name) for name in ("harbor", "harbor", "market")]

    set_load(site, 0.5)
    runs(site, harbor=1)
    # Someone else's claim takes a card too, so only one is left on market.
    pod = model["template"]["spec"] | {"nodeSelector": {site.node_label: "market"}}
    pod["tolerations"] = [{"operator": "Exists"}]  # since that idle Node is being cordoned
    site.api.create("pods", {"metadata": {"name": FOREIGN_POD}, "spec": pod})
    eventually(lambda: site.api.get("pods", FOREIGN_POD)["spec"].get("nodeName"))
    set_load(site, 3.5)
    runs(site, harbor=2, market=1)
    assert site.wait_for("Degraded")["reason"] == "Overloaded"


@in_network_namespace
def test_no_request_fails_as_counts_rise_and_fall_and_the_image_changes(site, gateway):
    site.add_nodes(*NODES, resources={GPU: 3})
    site.start_operator()

    def models(**fields):
        return [plans.model(pod_annotations=traffic.SERVED, **fields)]

    with traffic.back_ends(site):
        site.apply(spec(0.5, cards=(3, 3), models=models(), rollout={"drainTime": "3s"}))
        runs(site, harbor=1)
        with traffic.steady_load(gateway, [(STATION, MODEL)], per_second=40) as answers:
            for load, counts in ((4.5, {"harbor": 3, "market": 2}), (2.9, {"harbor": 3})):
                set_load(site, load)
                runs(site, **counts)
            site.edit(models=models(image="example.invalid/server:2"))
            runs(site, "example.invalid/server:2", harbor=3)
            set_load(site, 0.5)
            runs(site, "example.invalid/server:2", harbor=1)

    print(f"{len(answers)} requests")
    assert [answer.failure for answer in answers if answer.failure] == []
    assert {answer.edge_node for answer in answers} == set(NODES)
