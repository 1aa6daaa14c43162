"""A pod is given the time to load, and outlives its longest request however it is stopped."""

import time

import pytest

from edgewatt.api.base import TAINT
from tests import plans
from tests.cluster.processes import PATIENCE, eventually
from tests.integration.support.views import (
    begins_to_drain,
    had_its_chance,
    not_ready_because,
    pod_ids,
    pods_on,
    set_load,
    set_ready,
    settles,
    shares,
)
from tests.plans import MODEL, NODES


def test_a_deleted_plan_loses_its_routes_first_even_across_a_restart(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, rollout={"drainTime": "1h"}))
    settles(site, "harbor")
    pods = pod_ids(site)
    site.api.delete("placementplans", "plan")
    not_ready_because(site, "Draining")
    assert (site.api.list("httproutes"), shares(site)) == ([], {})
    eventually(lambda: not site.cordoned())

    operator.kill()
    site.start_operator()
    site.patch_node(
        "market", spec={"taints": [{"key": TAINT, "value": "idle", "effect": "NoSchedule"}]}
    )
    eventually(lambda: not site.cordoned())
    not_ready_because(site, "Draining")
    assert pod_ids(site) == pods
    assert not any("deletionTimestamp" in pod["metadata"] for pod in site.pods())


def _slow_model(**fields):
    model = plans.model(**fields)
    probe = {"httpGet": {"port": 8000}, "periodSeconds": 10, "failureThreshold": 180}
    model["template"]["spec"]["containers"][0]["startupProbe"] = probe
    return model


def test_a_startup_probe_gives_time_to_a_pod_that_loads_but_not_to_one_that_cannot_run(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    rollout = {"drainTime": "1s", "readyTimeout": "2s"}
    model = _slow_model(pod_annotations={"held": "true"})
    site.apply(plans.spec(0.5, models=[model], rollout=rollout))
    (pod,) = eventually(lambda: pods_on(site, "harbor"))
    had_its_chance(site, operator, seconds=5)
    assert (site.status()["avoided"], site.scaled_up()) == ([], {MODEL: {"harbor"}})
    set_ready(site, pod, True)
    settles(site, "harbor")

    site.edit(models=[_slow_model(image="example.invalid/broken:2")])
    eventually(lambda: "ImagePullBackOff" in site.status()["avoided"][0]["message"])


@pytest.mark.parametrize("step", [-7200, 7200])
def test_a_step_of_the_clock_neither_stalls_a_drain_nor_cuts_it_short(site, clock, step):
    site.add_nodes(*NODES)
    operator = site.start_operator(command=clock.command)
    clock.allow(clock.began + PATIENCE)
    site.apply(plans.spec(1.5, start=clock.began - 10_000, rollout={"drainTime": "10s"}))
    settles(site, "harbor", "market")
    edited_at = time.monotonic()
    set_load(site, 0.5)
    begins_to_drain(site, operator, clock, "harbor")
    clock.jump_to(clock.now() + step)
    clock.allow(clock.now() + PATIENCE)
    site.patch_node("harbor", metadata={"annotations": {"test.edgewatt.dev/poked": "again"}})
    settles(site, "harbor")
    assert time.monotonic() >= edited_at + 10


def test_a_pod_that_failed_while_the_operator_was_down_is_replaced_at_once(site):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, models=[_slow_model()]))
    settles(site, "harbor")
    operator.kill()
    (pod,) = site.pods()
    set_ready(site, pod, False)
    lapse = {"type": "Ready", "status": "False", "lastTransitionTime": plans.stamp(time.time() + 2)}
    site.api.patch("pods", f"{pod['metadata']['name']}/status", {"status": {"conditions": [lapse]}})
    site.start_operator()
    settles(site, "market")
