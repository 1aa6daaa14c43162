"""What people do with kubectl, and what pods do by themselves, ends well."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import PATIENCE, eventually
from tests.integration.support.background import Background
from tests.integration.support.views import (
    had_its_chance,
    not_ready_because,
    pod_ids,
    pods_on,
    set_ready,
    settles,
)
from tests.plans import MODEL, NODES


def _budget_is_in_force(site):
    (budget,) = eventually(lambda: site.api.list("poddisruptionbudgets"))
    return budget["status"]["currentHealthy"] == 1


def test_a_drain_waits_for_the_replacement_and_then_finishes(site, safety):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    model = plans.model(pod_annotations={"held": site.node_name("market")})
    site.apply(plans.spec(0.5, models=[model]))
    settles(site, "harbor")
    eventually(lambda: _budget_is_in_force(site))

    with ThreadPoolExecutor() as pool:
        drain = pool.submit(
            site.kubectl, "drain", site.node_name("harbor"), f"--timeout={PATIENCE}s"
        )
        (new,) = eventually(lambda: pods_on(site, "market"))
        had_its_chance(site, operator)
        assert site.serving() == {MODEL: {"harbor"}}
        assert not drain.done()
        set_ready(site, new, True)
        assert "disruption budget" in drain.result().stderr
    settles(site, "market")


def test_a_drain_finishes_while_the_forecast_has_run_out(site, safety):
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    eventually(lambda: _budget_is_in_force(site))
    site.edit(forecast=plans.forecast(0.5, start=0, repeat=False))
    not_ready_because(site, "ForecastRunOut")
    site.kubectl("drain", site.node_name("harbor"), f"--timeout={PATIENCE}s")
    assert site.serving() == {MODEL: {"market"}}


def test_a_budget_goes_with_its_model_and_is_put_back(site):
    def budgets():
        return {b["metadata"]["labels"]["edgewatt.dev/model"]: b for b in site.api.list(plural)}

    plural = "poddisruptionbudgets"
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(0.5, models=[plans.model(), plans.model("reader")]))
    eventually(lambda: budgets().keys() == {MODEL, "reader"})
    edit = {"spec": {"maxUnavailable": None, "minAvailable": 0}}
    site.api.patch(plural, budgets()[MODEL]["metadata"]["name"], edit)
    site.apply(plans.spec(0.5))
    eventually(lambda: budgets().keys() == {MODEL})
    eventually(lambda: budgets()[MODEL]["spec"].get("maxUnavailable") == 0)


@pytest.mark.parametrize(("shares", "memory"), [(1, 1000), (4, 9000)], ids=["shares", "memory"])
def test_a_restart_with_no_room_gives_way_as_a_new_image_does(site, safety, shares, memory):
    safety.allow_pending = True  # kubectl makes the pod that does not fit
    site.add_nodes(*NODES, resources={GPU: shares})
    site.start_operator()
    model = plans.model(memoryMB=memory, pod_annotations={"start-time": "3s"})
    site.apply(plans.spec(0.5, models=[model]))
    settles(site, "harbor")
    before, name = pod_ids(site), site.deployments()[MODEL, "harbor"]["metadata"]["name"]

    site.kubectl("rollout", "restart", f"deployment/{name}")
    eventually(lambda: before[MODEL, "harbor"] not in {p["metadata"]["uid"] for p in site.pods()})
    settles(site, "harbor", cordoned=["market", "stadium"])
    assert "kubectl.kubernetes.io/restartedAt" in site.pods()[0]["metadata"]["annotations"]
    assert (MODEL, "market") in site.deployments()
    assert site.status()["avoided"] == []


def test_a_restart_with_nowhere_to_give_way_to_is_not_reported_ready(site):
    site.add_nodes("harbor", resources={GPU: 1})
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor"]))
    settles(site, "harbor")
    site.kubectl("rollout", "restart", "deployment")
    not_ready_because(site, "RolloutBlocked")
    assert site.serving() == {MODEL: {"harbor"}}


class Flapping(Background):
    """Keeps a pod unready for two seconds of every two and a half."""

    pause = 0.5

    def __init__(self, site, pod):
        self._site, self._pod, self._ticks = site, pod, 0

    def tick(self):
        self._ticks += 1
        if self._ticks % 5 < 2 and self._site.scaled_up()[MODEL] == {"harbor"}:
            set_ready(self._site, self._pod, self._ticks % 5 == 0)


def test_a_lone_pod_that_is_mostly_unready_is_moved(site):
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    with Flapping(site, *filter(is_ready, site.pods())):
        eventually(lambda: "market" in site.scaled_up()[MODEL])
    settles(site, "market")
    assert [entry["edgeNode"] for entry in site.status()["avoided"]] == ["harbor"]
