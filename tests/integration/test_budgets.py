"""A drain finishes beside the user's own PodDisruptionBudgets, and drops no request."""

import json

from tests import plans
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import PATIENCE, eventually
from tests.cluster.site import pair
from tests.integration.support import traffic
from tests.integration.support.views import WITHOUT_RESYNC, pods_on, set_ready, settles
from tests.plans import MODEL, NODES, STATION

BUDGETS = "poddisruptionbudgets"


def _set_budget(site, selector, **limit):
    head = {"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": {"name": "own"}}
    spec = (limit or {"minAvailable": 0}) | ({} if selector is None else {"selector": selector})
    site.cluster.apply(head | {"spec": spec}, namespace=site.name)


def _model(name=MODEL, **fields):
    model = plans.model(name, **fields)
    model["template"]["metadata"]["labels"] = {"app": name}
    return model


def _evictable(site):
    """By dry runs of the real eviction API. Each other pod must be held by a budget, and by one."""
    found = set()
    for pod in site.pods():
        name = pod["metadata"]["name"]
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
        path = f"/api/v1/namespaces/{site.name}/pods/{name}/eviction?dryRun=All"
        options = {"input": json.dumps(eviction), "check": False}
        done = site.cluster.kubectl("create", "--raw", path, "-f", "-", **options)
        if done.returncode == 0:
            found.add(pair(pod))
        else:
            assert "would violate" in done.stderr, done.stderr
    return found


def _is(key, operator, *values):
    return {"matchExpressions": [{"key": key, "operator": operator, "values": list(values)}]}


def test_our_budget_leaves_out_just_the_pods_that_another_selects(site):
    site.add_nodes(*NODES[:2])
    _set_budget(site, {})
    site.start_operator(command=WITHOUT_RESYNC)
    spec = plans.spec(0, nodes=NODES[:2], models=[_model(minReplicas=2), _model("reader")])
    site.apply(spec | {"forecast": plans.forecast(0.5)})
    eventually(lambda: sum(map(len, site.serving().values())) == 3)
    every = {pair(pod) for pod in site.pods()}
    (reader,) = (each for each in every if each[0] == "reader")
    on_market = {each for each in every if each[1] == "market"}
    eventually(lambda: _evictable(site) == every)
    assert len(site.api.list(BUDGETS)) == 1

    (pod, *_) = pods_on(site, "harbor")
    by_hash = {"pod-template-hash": pod["metadata"]["labels"]["pod-template-hash"]}
    for selector, selected in (
        ({"matchLabels": {"app": "reader"}}, {reader}),
        (_is("app", "NotIn", "reader"), every - {reader}),
        ({"matchLabels": {"app": "another"}}, set()),
        (_is("edgewatt.dev/edge-node", "In", "market"), on_market),
        (_is("app", "DoesNotExist"), set()),
        ({"matchLabels": by_hash}, {pair(pod)}),
        (None, set()),
        (_is("tier", "DoesNotExist") | {"matchLabels": {"edgewatt.dev/plan": "plan"}}, every),
    ):
        _set_budget(site, selector)
        eventually(lambda selected=selected: _evictable(site) == selected)

    site.api.delete(BUDGETS, "own")
    eventually(lambda: _evictable(site) == set())
    assert not any(s["spec"].get("publishNotReadyAddresses") for s in site.api.list("services"))


def test_a_pod_that_is_loading_is_no_endpoint_under_anothers_budget(site):
    def ready_endpoints():
        slices = site.api.list("endpointslices")
        return [e["conditions"]["ready"] for each in slices for e in each["endpoints"] or []]

    def is_kept():
        return site.api.list("services")[0]["spec"].get("publishNotReadyAddresses")

    site.add_nodes("harbor")
    _set_budget(site, {})
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=["harbor"]))
    eventually(lambda: site.api.list("services") and is_kept())
    site.edit(models=[plans.model(pod_annotations={"held": "true"})])
    eventually(lambda: sorted(ready_endpoints()) == [False, True])
    assert not is_kept()
    for pod in site.pods():
        set_ready(site, pod, True)
    settles(site, "harbor")
    eventually(is_kept)


@in_network_namespace
def test_a_drain_under_a_budget_that_holds_the_only_replica(site, gateway):
    _drain_under_load(site, gateway, minAvailable=1)


@in_network_namespace
def test_a_drain_under_a_budget_that_lets_the_only_replica_be_evicted_at_once(site, gateway):
    _drain_under_load(site, gateway, maxUnavailable=1)


def _drain_under_load(site, gateway, **limit):
    site.add_nodes(*NODES[:2])
    site.start_operator()
    model = _model(pod_annotations=traffic.SERVED)
    with traffic.back_ends(site):
        site.apply(plans.spec(0.5, nodes=NODES[:2], models=[model], rollout={"drainTime": "15s"}))
        settles(site, "harbor")
        _set_budget(site, {"matchLabels": {"app": MODEL}}, **limit)
        eventually(lambda: len(site.api.list(BUDGETS)) == 1)
        with traffic.steady_load(gateway, [(STATION, MODEL)], per_second=40) as answers:
            site.kubectl("drain", site.node_name("harbor"), f"--timeout={PATIENCE}s")
            settles(site, "market")
            eventually(lambda: answers[-1].edge_node == "market")
    assert [answer.failure for answer in answers if answer.failure] == []
    print(f"{len(answers)} requests")
