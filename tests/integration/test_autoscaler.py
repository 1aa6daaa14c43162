"""Edge nodes that an autoscaler provides: an absent Node is asleep, and a pending pod wakes it."""

from tests import plans
from tests.cluster.api import condition
from tests.cluster.processes import eventually
from tests.cluster.site import taint
from tests.integration.support.background import Background
from tests.integration.support.views import marked, node_is, set_load, settles
from tests.plans import IDLE_WATTS, MODEL, NODES


class Autoscaler(Background):
    """Adds a Node for a pod that cannot be scheduled, and removes it once it is empty."""

    def __init__(self, site, group):
        self._site, self._group = site, group

    def tick(self):
        site = self._site
        pods = [pod for pod in site.pods() if self._group in pod["spec"]["nodeSelector"].values()]
        present = site.node(self._group)
        if present and not pods:
            site.api.delete("nodes", site.node_name(self._group))
        reasons = [condition(pod, "PodScheduled").get("reason") for pod in pods]
        if not present and "Unschedulable" in reasons:
            site.add_nodes(self._group)


def test_a_pending_pod_wakes_an_absent_node_that_the_settings_name(site, safety):
    site.add_nodes("harbor")
    site.install(nodes={"autoscaled": ["stadium"]}, grants={"powerOff": ["*"]})
    operator = site.start_operator()
    site.apply(plans.spec(0.5, **plans.POWER_OFF))
    settles(site, "harbor")
    node_is(site, "stadium", "Off")
    node_is(site, "market", "Unusable", "Missing")
    saved = operator.scrape().by("edge_node", "node_saved_power_watts")
    assert saved == dict.fromkeys(NODES, 0) | {"stadium": IDLE_WATTS}

    set_load(site, 1.5)
    node_is(site, "stadium", "Waking")
    assert site.serving() == {MODEL: {"harbor"}}
    with Autoscaler(site, "stadium"):
        settles(site, "harbor", "stadium")
        set_load(site, 0.5)
        eventually(lambda: site.node("stadium") is None)
        node_is(site, "stadium", "Off")
    assert marked(site) == set()
    # An autoscaler takes a Node for its group's template, taints and all.
    assert not any(c.item and taint(c.item) for c in safety.changes("nodes"))


def test_a_replica_leaves_a_node_that_the_autoscaler_is_removing(site, safety):
    site.add_nodes("harbor", "market")
    site.install(nodes={"autoscaled": ["harbor"]})
    site.start_operator()
    model = plans.model(pod_annotations={"start-time": "1s"})
    site.apply(plans.spec(0.5, nodes=NODES[:2], models=[model]))
    settles(site, "harbor")
    taint = {"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}
    site.patch_node("harbor", spec={"taints": [taint]})
    eventually(lambda: site.serving() == {MODEL: {"market"}})
