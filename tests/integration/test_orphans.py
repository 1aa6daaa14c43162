"""A plan that is deleted with `--cascade=orphan` goes, and the next of its name takes all over."""

import pytest

from tests import plans
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import PATIENCE, eventually
from tests.integration.support import traffic
from tests.integration.support.views import (
    delete_plan,
    had_its_chance,
    pod_ids,
    route_shares,
    settles,
    shares,
)
from tests.plans import MODEL, NODES, STATION

OWNED = "deployments services httproutes poddisruptionbudgets configmaps controllerrevisions"


@pytest.fixture(autouse=True)
def _collector_knows_routes(site):
    """In a new cluster it may orphan a plan's objects before it has listed every kind of them."""
    gone = {"apiVersion": "v1", "kind": "ConfigMap", "name": "gone", "uid": "gone"}
    head = {"apiVersion": "gateway.networking.k8s.io/v1", "kind": "HTTPRoute", "spec": {}}
    site.api.create("httproutes", head | {"metadata": {"name": "stray", "ownerReferences": [gone]}})
    eventually(lambda: not site.api.list("httproutes"))


def _orphan(site):
    site.kubectl("delete", "pplan", "plan", "--cascade=orphan", f"--timeout={PATIENCE}s")


def _owners(site):
    return {
        (plural, item["metadata"]["name"]): [
            owner["uid"] for owner in item["metadata"].get("ownerReferences", [])
        ]
        for plural in OWNED.split()
        for item in site.api.list(plural, "edgewatt.dev/plan")
    }


def _all_is_adopted(site):
    def adopted():
        uid, owners = site.api.get("placementplans", "plan")["metadata"]["uid"], _owners(site)
        assert {plural for plural, _ in owners} == set(OWNED.split())
        assert {key: each for key, each in owners.items() if each != [uid]} == {}

    eventually(adopted)


@in_network_namespace
def test_it_serves_throughout_and_the_next_plan_adopts_everything(site, safety, gateway):
    spec = plans.spec(1.5, models=[plans.model(pod_annotations=traffic.SERVED)])
    site.add_nodes(*NODES)
    operator = site.start_operator()
    with traffic.back_ends(site):
        site.apply(spec)
        settles(site, "harbor", "market")
        pods = pod_ids(site)
        with traffic.steady_load(gateway, [(STATION, MODEL)], per_second=20) as answers:
            owned = _owners(site)
            _orphan(site)
            assert _owners(site) == {key: [] for key in owned}
            site.apply(spec)
            _all_is_adopted(site)
            settles(site, "harbor", "market")
            had_its_chance(site, operator)
    assert pod_ids(site) == pods
    assert [answer.failure for answer in answers if answer.failure] == []


def test_what_the_next_plan_has_no_use_for_is_removed_and_nothing_outlives_it(site, safety):
    site.add_nodes(*NODES)
    site.start_operator()
    models = [plans.model(), plans.model("reader")]
    site.apply(plans.spec(1.5, models=models, stations=[STATION, "pier"]))
    site.wait_for("Ready")
    _orphan(site)

    site.apply(plans.spec(0.5, models=[plans.model(image="example.invalid/server:2")]))
    settles(site, "harbor")
    _all_is_adopted(site)
    assert shares(site) == route_shares(site) == {(STATION, MODEL): {"harbor": 1}}
    delete_plan(site)
    eventually(lambda: _owners(site) == {})


def test_the_copy_of_the_spec_takes_a_patch_so_that_no_operator_is_needed_to_orphan_it(site):
    site.add_nodes(*NODES)
    site.start_operator()
    site.apply(plans.spec(0.5))
    (copy,) = eventually(lambda: site.api.list("controllerrevisions"))
    site.kubectl(
        "patch",
        "controllerrevision",
        copy["metadata"]["name"],
        "-p",
        '{"metadata":{"ownerReferences":null}}',
    )


@pytest.mark.parametrize("deleted", ["before the upgrade", "after it"])
def test_a_copy_in_the_released_order_of_keys_does_not_hold_the_plan(site, deleted):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    (copy,) = eventually(lambda: site.api.list("controllerrevisions"))
    assert operator.terminate() == 0
    site.api.delete("controllerrevisions", copy["metadata"]["name"])
    del copy["metadata"]["resourceVersion"]
    copy["data"] = {"version": 1, "spec": copy["data"]["spec"]}
    site.api.create("controllerrevisions", copy)

    if deleted == "before the upgrade":
        site.api.delete("placementplans", "plan", propagationPolicy="Orphan")
        site.start_operator()
        eventually(lambda: site.api.get("placementplans", "plan") is None)
    else:
        site.start_operator()
        _orphan(site)
    assert site.serving() == {MODEL: {"harbor"}}
    assert route_shares(site) == {(STATION, MODEL): {"harbor": 1}}
