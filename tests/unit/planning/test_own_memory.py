"""A replica that shares its GPUs with no other may use all of their memory."""

import json

import pytest
import yaml

from edgewatt.cli.main import main
from edgewatt.solver import methods
from tests.audit import audit
from tests.fleets import manifest_of
from tests.unit.cli.objects import cards, node
from tests.unit.plans import START

CARD = 46_068.1  # MB, and a figure whose multiples are not exact
GPU = "nvidia.com/gpu"
# A node's fields, the GPUs that a replica asks for, and the memory that it then has.
OWN = {
    "one card": ({"cards": 1}, 1, CARD),
    "a card of three": ({"cards": 3}, 1, CARD),
    "two cards of six": ({"cards": 6}, 2, 2 * CARD),
    "the only share": ({"gpuShares": 1}, 1, CARD),
    "both shares": ({"gpuShares": 2}, 2, CARD),
}
SHARED = [{}, {"gpuShares": 2}, {"cards": 2, "gpuShares": 8}]
own_gpus = pytest.mark.parametrize(("fields", "gpus", "memory"), OWN.values(), ids=OWN)
both_objectives = pytest.mark.parametrize("objective", ["Energy", "Weights"])


def spec(fields, memory_mb, gpus=1, rate=10, input_mb=0, **more):
    """One node, each of whose cards takes 70 requests a second."""
    server = {"name": "server", "image": "server:1", "resources": {"limits": {GPU: gpus}}}
    model = {"name": "chat", "gopPerRequest": 10, "memoryMB": memory_mb, "inputMB": input_mb}
    edge = {"name": "one", "gops": 1000, "gpuMemoryMB": CARD, "idleWatts": 100, "peakWatts": 300}
    series = {"baseStation": "quay", "model": "chat", "requests": [900 * rate]}
    return {
        "edgeNodes": [edge | fields],
        "models": [model | {"targetLatencyMs": 50, "template": {"spec": {"containers": [server]}}}],
        "baseStations": [{"name": "quay", "cloudLatencyMs": 90, "latencyMs": {"one": 5}}],
        "forecast": {"start": START, "demand": [series]},
        # The API server writes these into every plan.
        "limits": {"compute": 0.7, "modelMemory": 0.7, "totalMemory": 0.95},
    } | more


@pytest.fixture
def run(tmp_path, capsys):
    def run(words, raw, code=0):
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(manifest_of(raw)))
        assert main([*words.split(), str(tmp_path / "plan.yaml")]) == code
        return capsys.readouterr()

    return run


@pytest.fixture
def plan(run):
    def plan(raw, method="one-step"):
        (slot,) = json.loads(run(f"plan -o json --method {method}", raw).out)["slots"]
        return slot["replicas"], audit(raw, slot).unserved / 900

    return plan


@own_gpus
@both_objectives
@pytest.mark.parametrize("method", methods.METHODS)
def test_a_replica_may_fill_its_own_gpus(plan, fields, gpus, memory, objective, method):
    raw = spec(fields, memory, gpus, objective=objective)
    assert plan(raw, method) == ({"chat": {"one": 1}}, 0)


@own_gpus
def test_but_it_may_take_no_more(run, fields, gpus, memory):
    run("validate", spec(fields, memory, gpus))
    said = run("validate", spec(fields, memory + 1, gpus), code=2).err
    assert f"fits on no edge node: the largest has {memory:g} MB for models\n" in said


@pytest.mark.parametrize("method", methods.METHODS)
def test_every_card_of_a_node_can_be_full(plan, method):
    assert plan(spec({"cards": 3}, CARD, rate=200), method) == ({"chat": {"one": 3}}, 0)


@own_gpus
@both_objectives
@pytest.mark.parametrize("method", ["one-step", "one-step-exact"])
def test_inputs_take_what_the_model_leaves(plan, fields, gpus, memory, objective, method):
    raw = spec(fields, memory - 800, gpus, rate=30, input_mb=100, objective=objective)
    replicas = fields.get("cards", gpus) // gpus
    assert plan(raw, method) == ({"chat": {"one": replicas}}, pytest.approx(30 - 8 * replicas))


@pytest.mark.parametrize("method", methods.METHODS)
def test_a_replica_has_no_use_for_the_memory_of_other_cards(plan, method):
    raw = spec({"cards": 4, "idleWatts": 10}, 1.5 * CARD)
    large = {"name": "two", "cards": 1, "gpuMemoryMB": 2 * CARD, "idleWatts": 200}
    raw["edgeNodes"].append(raw["edgeNodes"][0] | large)
    raw["baseStations"][0]["latencyMs"]["two"] = 10
    assert plan(raw, method) == ({"chat": {"two": 1}}, 0)


@pytest.mark.parametrize("fields", SHARED, ids=str)
def test_a_shared_gpu_keeps_its_limits(run, plan, fields):
    said = run("validate", spec(fields, 0.71 * CARD), code=2).err
    assert "(0.7 of 46068.1 MB, by spec.limits)" in said
    assert ("set cards" in said) == (not fields)
    raw = spec(fields, 0.7 * CARD, input_mb=CARD / 20)
    assert plan(raw)[1] == pytest.approx(10 - 5)


def test_a_pool_is_shared_if_any_model_takes_only_part_of_it(run):
    raw = spec({"gpuShares": 2}, 0.8 * CARD, gpus=2)
    raw["models"].append(spec({}, 100)["models"][0] | {"name": "small", "minReplicas": 0})
    assert "by spec.limits" in run("validate", raw, code=2).err


@pytest.mark.parametrize("count", [1, 2])
def test_a_draft_for_unshared_cards_takes_a_model_that_fills_most_of_one(
    tmp_path, capsys, run, count
):
    one = node("one", {GPU: str(count)}, cards(count, 46_068)) | {"kind": "Node"}
    (tmp_path / "nodes.yaml").write_text(yaml.safe_dump(one))
    assert main(["init", "-f", str(tmp_path / "nodes.yaml"), "--node-label=site"]) == 0
    raw = yaml.safe_load(capsys.readouterr().out)["spec"]
    raw["models"][0]["memoryMB"] = 36_854
    (slot,) = json.loads(run("plan -o json", raw).out)["slots"]
    assert slot["replicas"] == {"my-model": {"one": 1}}
