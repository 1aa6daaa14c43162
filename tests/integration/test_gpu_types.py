"""A model that runs another way on each type of GPU, on a real control plane."""

import json

import pytest

from edgewatt.api.patch import patched
from tests import plans
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.cluster.site import pair
from tests.integration.support.views import not_ready_because, pod_ids, route_shares, set_load
from tests.plans import MODEL, STATION

NODES = ("harbor", "market")
CURVE = [{"requestsPerSecond": r, "watts": w} for r, w in ((0, 50), (10, 350), (100, 530))]


def server(**fields):
    return {"spec": {"containers": [{"name": "server"} | fields]}}


def spec(load, *entries, types=("H100", "B200"), cards=(4, 4), replicas=1, **fields):
    """A replica takes 100 requests a second, so a load of one fills it to its limit."""
    model = plans.model(capacity=[{"requestsPerSecond": 100} | each for each in entries])
    del model["gopPerRequest"]
    model["minReplicas"] = replicas
    raw = plans.with_cards(plans.spec(load, nodes=NODES, models=[model], **fields), *cards)
    for node, kind, peak in zip(raw["edgeNodes"], types, (3000, 12000), strict=True):
        del node["gops"]
        node |= {"gpuType": kind, "peakWatts": peak}
    return raw


@pytest.mark.usefixtures("safety")
def test_each_type_has_its_own_cards_and_template(site):
    def entries(tensor_parallel):
        small = {"gpus": 2, "templatePatch": server(args=[tensor_parallel])}
        return {"gpuType": "H100", "gpus": 4}, {"gpuType": "B200"} | small

    def runs(args):
        def settled():
            assert site.condition("Ready").get("status") == "True"
            found = [(pair(pod)[1], pod["spec"]["containers"][0]) for pod in site.pods()]
            found = [(node, c["resources"]["limits"][GPU], c.get("args")) for node, c in found]
            assert sorted(found) == [("harbor", "4", None), *[("market", "2", [args])] * 2]

        eventually(settled)

    site.add_nodes("harbor", resources={GPU: 4})
    site.add_nodes("market", resources={GPU: 6})
    site.start_operator()
    site.apply(spec(3, *entries("--tp=2"), cards=(4, 6), replicas=2))
    runs("--tp=2")
    eventually(lambda: route_shares(site)[STATION, MODEL] == {"harbor": 0.333, "market": 0.667})

    # A change to one type's patch leaves the other type's pods alone.
    before = pod_ids(site)[MODEL, "harbor"]
    site.apply(spec(3, *entries("--tensor-parallel-size=2"), cards=(4, 6), replicas=2))
    runs("--tensor-parallel-size=2")
    assert pod_ids(site)[MODEL, "harbor"] == before


def test_a_patch_that_the_api_server_refuses_is_named(site):
    site.add_nodes(*NODES, resources={GPU: 4})
    site.start_operator()
    refused = {"gpuType": "B200", "templatePatch": server(imagePulPolicy="Always")}
    site.apply(spec(0.5, {"gpuType": "H100"}, refused))
    message = not_ready_because(site, "InvalidSpec")["message"]
    assert message.startswith("spec.models[0].template, as patched for B200: ")
    assert "imagePulPolicy" in message
    assert site.deployments() == {}


def test_filling_cards_saves_with_every_machine_on(site):
    site.add_nodes(*NODES, resources={GPU: 4})
    operator = site.start_operator()
    entry = {"gpuType": "H100", "power": CURVE}
    site.apply(spec(1, entry, types=("H100", "H100"), idleNodes="ScaleToZero"))

    def saves(replicas, watts, spread):
        def counted():
            summary = site.status()["summary"]
            assert len(site.pods()) == replicas
            assert summary["estimatedWatts"] == pytest.approx(100 + 120 + watts, abs=0.1)
            assert summary["savedWatts"] == pytest.approx(spread - watts, abs=0.1)
            saved = operator.scrape().value("filling_saved_power_watts")
            assert saved == pytest.approx(spread - watts, abs=0.1)

        eventually(counted)

    # One replica at 70 a second draws 470 W, and eight at 8.75 draw 312.5 W each.
    site.wait_for("Ready")
    saves(1, 470, 8 * 312.5)
    set_load(site, 2)
    saves(2, 2 * 470, 8 * 365)


TEMPLATE = {
    "metadata": {"labels": {"team": "vision", "tier": "gold"}},
    "spec": {
        "nodeSelector": {"pool": "edge"},
        "tolerations": [{"key": "a", "operator": "Exists"}],
        "volumes": [{"name": "cache", "emptyDir": {}}, {"name": "shm", "emptyDir": {}}],
        "containers": [
            {
                "name": "server",
                "image": "server:1",
                "args": ["--tp=4", "--port=8000"],
                "env": [{"name": "A", "value": "1"}, {"name": "B", "value": "2"}],
                "ports": [{"containerPort": 8000, "name": "http"}],
                "volumeMounts": [{"name": "cache", "mountPath": "/cache"}],
                "resources": {"limits": {"memory": "8Gi", GPU: "4"}},
            },
            {"name": "proxy", "image": "proxy:1"},
        ],
    },
}
PATCHES = [
    server(image="server:2", args=["--tp=2"]),
    server(env=[{"name": "B", "value": "3"}, {"name": "C", "value": "4"}]),
    server(env=[{"name": "A", "$patch": "delete"}]),
    server(env=[{"$patch": "replace"}, {"name": "C", "value": "4"}]),
    server(env=None, resources={"limits": {"memory": None, "cpu": "2"}}),
    server(resources={"$patch": "replace", "requests": {"cpu": "2"}}),
    server(ports=[{"containerPort": 8000, "name": "api"}, {"containerPort": 9000}]),
    server(volumeMounts=[{"mountPath": "/cache", "readOnly": True}]),
    {"spec": {"containers": [{"name": "proxy", "$patch": "delete"}]}},
    {"spec": {"containers": [{"name": "logs", "image": "logs:1"}]}},
    {"spec": {"tolerations": [{"key": "b", "operator": "Exists"}], "nodeSelector": {"gpu": "b"}}},
    {"spec": {"volumes": [{"name": "shm", "emptyDir": {"medium": "Memory"}}]}},
    {"metadata": {"labels": {"tier": None, "size": "small"}}},
]


def test_a_patch_does_what_kubectls_does(site):
    def unordered(value, key=""):
        """edgewatt puts a new item last, where kubectl puts it first."""
        if isinstance(value, dict):
            return {key: unordered(each, key) for key, each in value.items()}
        is_list = isinstance(value, list) and key != "args"
        return sorted(map(unordered, value), key=str) if is_list else value

    pod = json.dumps({"apiVersion": "v1", "kind": "Pod"} | TEMPLATE)
    for patch in PATCHES:
        flags = ("--local", "-f", "-", "-o", "json", "-p", json.dumps(patch))
        theirs = json.loads(site.cluster.kubectl("patch", *flags, input=pod).stdout)
        ours = json.loads(json.dumps(patched(TEMPLATE, patch), sort_keys=True))
        assert unordered(ours) == unordered({key: theirs[key] for key in TEMPLATE}), patch
