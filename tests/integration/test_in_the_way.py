"""Cards that fail, volumes that attach to one Node at a time, and how status names a cause."""

from tests import plans
from tests.cluster.base import GPU
from tests.cluster.history import History
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    add_claim,
    delete_plan,
    had_its_chance,
    has_event,
    node_is,
    pod_ids,
    set_load,
    settles,
)
from tests.plans import MODEL, NODES


def _fail_a_card(site, healthy):
    """As a kubelet tells of it. The pod stays Ready."""
    pod = site.pods()[0]
    (container,) = pod["status"]["containerStatuses"]
    cards = [{"resourceID": "GPU-0", "health": "Unhealthy"}]
    container["allocatedResourcesStatus"] = [{"name": GPU, "resources": cards}]
    status = {"status": {"containerStatuses": [container]}}
    site.offer("harbor", {GPU: healthy})
    site.api.patch("pods", f"{pod['metadata']['name']}/status", status)
    eventually(lambda: site.api.get("pods", pod["metadata"]["name"]) is None)


def test_a_pod_leaves_a_failed_card_for_another_and_at_last_for_another_node(site, safety):
    site.add_nodes(*NODES[:2], resources={GPU: 4})
    site.start_operator()
    site.apply(plans.with_cards(plans.spec(1.5, nodes=NODES[:2]), 4, 4))
    eventually(lambda: site.model_status(MODEL).get("readyReplicas") == {"harbor": 2})
    sound = site.pods()[1]["metadata"]["name"]
    _fail_a_card(site, healthy=3)
    eventually(lambda: len(site.pods()) == 2)
    assert site.api.get("pods", sound)

    set_load(site, 0.5)
    settles(site, "harbor")
    _fail_a_card(site, healthy=2)
    settles(site, "harbor")
    _fail_a_card(site, healthy=0)
    settles(site, "market")


def test_a_model_with_a_read_write_once_claim_stays_until_it_must_move(site):
    site.add_nodes(*NODES[:2], resources={GPU: 1})
    volumes, history = add_claim(site, "weights"), History(site, ["pods"])

    def models(image):
        model = plans.model(image=image, pod_annotations={"honour-pre-stop": "true"})
        model["template"]["spec"]["volumes"] = volumes
        return [model]

    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=NODES[:2], models=models("example.invalid/server:1")))
    settles(site, "harbor")
    first = pod_ids(site)
    set_load(site, 1.5)
    eventually(lambda: "weights is ReadWriteOnce" in site.condition("Degraded").get("message", ""))
    had_its_chance(site, operator)
    assert pod_ids(site) == first
    assert site.model_status(MODEL)["oneNodeVolume"] == "weights"

    site.kubectl("cordon", site.node_name("harbor"))
    settles(site, "market")
    has_event(site, "MovingVolume", "must leave harbor")
    site.edit(models=models("example.invalid/server:2"))
    eventually(lambda: [p["spec"]["containers"][0]["image"][-1] for p in site.pods()] == ["2"])
    settles(site, "market")

    there = set()
    for change in history.finish():
        (there.add if change.item else there.discard)(change.name)
        assert len(there) <= 1, "two pods had the volume at once"


def test_status_names_the_pods_on_the_cards_and_the_station_with_one_node_in_reach(site):
    site.add_nodes(*NODES, resources={GPU: 1})
    site.start_operator()
    spec = plans.spec(0.2, stations=("quay", "island"), idleNodes=None)
    spec["baseStations"][0]["latencyMs"] = {"harbor": 10, "market": 10}
    spec["baseStations"][1]["latencyMs"] = {"stadium": 10}
    site.apply(spec)
    assert "island can reach no other" in node_is(site, "stadium", "On", "OnlyInReach")["message"]

    delete_plan(site)
    eventually(lambda: not site.pods())
    container = {"name": "work", "image": "work:1", "resources": {"limits": {GPU: 1}}}
    pod = {"nodeName": site.node_name("harbor"), "containers": [container]}
    site.api.create("pods", {"metadata": {"name": "training"}, "spec": pod})
    spec = plans.with_cards(plans.spec(0.5, models=[plans.model(memoryMB=15000)]), 1, 1, 1)
    for node in spec["edgeNodes"][1:]:
        node["gpuMemoryMB"] = 8000
    site.apply(spec)
    eventually(lambda: f"{site.name}/training" in site.condition("Ready").get("message", ""))
    assert site.condition("Ready")["message"].count("too large") == 1
