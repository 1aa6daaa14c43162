"""Pods that have ended, as a real kubelet leaves them."""

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    had_its_chance,
    machine_is,
    node_is,
    pods_on,
    set_load,
    settles,
)
from tests.plans import NODES


def end(site, pod, phase, **status):
    status |= {"phase": phase, "conditions": [{"type": "Ready", "status": "False"}]}
    site.api.patch("pods", f"{pod}/status", {"status": status})


def test_a_machine_stays_on_until_its_ended_pod_has_left_the_api(site, metal3):
    metal3.add(*NODES[:2])
    operator = site.start_operator()
    model = plans.model(pod_annotations={"honour-pre-stop": "true"})
    model["template"]["spec"]["containers"][0]["lifecycle"] = {
        "preStop": {"sleep": {"seconds": 3000}}
    }
    model["template"]["spec"]["terminationGracePeriodSeconds"] = 3000
    site.apply(plans.spec(1.5, nodes=NODES[:2], models=[model], **plans.POWER_OFF))
    settles(site, "harbor", "market")
    (pod,) = (each["metadata"]["name"] for each in pods_on(site, "market"))

    set_load(site, 0.5)
    eventually(lambda: "deletionTimestamp" in site.api.get("pods", pod)["metadata"])
    end(site, pod, "Succeeded")
    had_its_chance(site, operator)
    machine_is(site, "market", "Idle", "Draining")
    assert metal3.switched == []

    site.api.delete("pods", pod, gracePeriodSeconds=0)
    node_is(site, "market", "Off")


def test_a_pod_that_its_kubelet_turned_away_is_cleared(site):
    site.add_nodes(*NODES[:2])
    site.start_operator()
    site.apply(plans.spec(1.5, nodes=NODES[:2]))
    settles(site, "harbor", "market")
    (pod,) = pods_on(site, "market")
    end(site, pod["metadata"]["name"], "Failed", reason="UnexpectedAdmissionError")
    eventually(lambda: len(site.pods()) == 3)
    assert not site.status().get("avoided")
    set_load(site, 0.5)
    settles(site, "harbor")
