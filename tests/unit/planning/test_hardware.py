"""Plans on rates and power curves, by `edgewatt plan`, as `tests/audit.py` scores them."""

import copy
import json
import random

import pytest

from edgewatt.cli.main import main
from tests.audit import audit
from tests.fleets import llm_fleet, manifest_of

TOLERANCE = 1.015  # Each of two searches may stop 0.5% short, and then keep what saves 0.5%.


@pytest.fixture
def plan(tmp_path, capsys):
    def plan(raw, *flags):
        (file := tmp_path / "plan.json").write_text(json.dumps(manifest_of(raw)))
        assert main(["plan", str(file), "-o", "json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return plan


def small(seed, slots=1):
    return llm_fleet(seed, nodes=4, models=3, slots=slots, load=0.3)


def watts(raw, result):
    audits = [audit(raw, slot) for slot in result["slots"]]
    assert not any(each.unserved or each.late for each in audits)
    return sum(each.watts for each in audits)


@pytest.mark.parametrize("seed", range(6))
def test_it_is_near_the_exact_optimum_and_its_figure_and_bound_are_true(plan, seed):
    raw = small(seed)
    found, exact = plan(raw), plan(raw, "--method", "one-step-exact")
    for result in (found, exact):
        assert result["totalCost"] == pytest.approx(watts(raw, result))
        assert result["energyJoules"] == pytest.approx(900 * watts(raw, result))
    assert exact["gap"] < 0.006
    assert found["totalCost"] * (1 - found["gap"]) <= exact["totalCost"] * (1 + 1e-6)
    assert found["totalCost"] <= exact["totalCost"] * TOLERANCE


@pytest.mark.parametrize("seed", range(8))
def test_no_order_further_node_or_lower_demand_raises_the_cost(plan, seed):
    raw, draw = small(seed), random.Random(seed)
    cost = plan(raw)["totalCost"]

    shuffled = copy.deepcopy(raw)
    entries = [entry for model in shuffled["models"] for entry in model["capacity"]]
    lists = [shuffled[key] for key in ("edgeNodes", "models", "baseStations")]
    lists += [model["capacity"] for model in shuffled["models"]]
    for items in (*lists, shuffled["forecast"]["demand"], *(each["power"] for each in entries)):
        draw.shuffle(items)
    assert cost / TOLERANCE <= plan(shuffled)["totalCost"] <= cost * TOLERANCE

    wider = copy.deepcopy(raw)
    wider["edgeNodes"].append(draw.choice(raw["edgeNodes"]) | {"name": "further"})
    for station in wider["baseStations"]:
        station["latencyMs"]["further"] = 5
    assert plan(wider)["totalCost"] <= cost * TOLERANCE

    for row in raw["forecast"]["demand"]:
        row["requests"] = [int(each * draw.uniform(0.8, 0.98)) for each in row["requests"]]
    assert plan(raw)["totalCost"] <= cost * TOLERANCE


CURVE = [{"requestsPerSecond": r, "watts": w} for r, w in ((0, 50), (1, 350), (10, 530))]


def servers(rate, *nodes, **fields):
    """One model whose replica takes 7 requests a second, on machines of two cards and 400 W."""
    base = {"gpuType": "H100", "cards": 2, "gpuMemoryMB": 80_000, "idleWatts": 400}
    nodes = [base | {"name": f"n{j}", "peakWatts": 1500} | node for j, node in enumerate(nodes)]
    model = {
        "name": "chat",
        "memoryMB": 50_000,
        "targetLatencyMs": 50,
        "capacity": [{"gpuType": "H100", "requestsPerSecond": 10, "power": CURVE}],
        "template": {"spec": {"containers": [{"name": "server", "image": "server:1"}]}},
    }
    latency = {node["name"]: 2 for node in nodes}
    demand = [{"baseStation": "site", "model": "chat", "requests": [rate * 900]}]
    return {
        "edgeNodes": nodes,
        "models": [model],
        "baseStations": [{"name": "site", "cloudLatencyMs": 80, "latencyMs": latency}],
        "forecast": {"start": "2026-01-01T00:00:00Z", "demand": demand},
    } | fields


def replicas(result, model="chat"):
    return result["slots"][0]["replicas"][model]


def test_cards_are_filled_and_that_saves_with_every_machine_on(plan):
    result = plan(servers(6, {}, {}, idleNodes="ScaleToZero"))
    assert sum(replicas(result).values()) == 1
    # One replica at 6 a second draws 450 W, and four at 1.5 draw 360 W each.
    assert result["totalCost"] == pytest.approx(800 + 450)
    assert result["energyJoules"] == pytest.approx(900 * (800 + 450))
    assert result["allOnEnergyJoules"] == pytest.approx(900 * (800 + 4 * 360))
    assert result["savedByFillingJoules"] == pytest.approx(900 * (4 * 360 - 450))


def test_a_second_replica_for_min_replicas_is_left_idle(plan):
    raw = servers(6, {}, {})
    raw["models"][0]["minReplicas"] = 2
    assert plan(raw)["totalCost"] == pytest.approx(800 + 450 + 50)


def test_a_standby_is_kept_only_where_its_price_is_small(plan):
    def standbys(idle_watts):
        raw = servers(6, *[{"idleWatts": idle_watts, "peakWatts": 9000, "cards": 2}] * 2)
        raw["models"].append(raw["models"][0] | {"name": "other", "minReplicas": 2})
        raw["models"][1]["capacity"] = [raw["models"][0]["capacity"][0]]
        raw["forecast"]["prometheus"] = {"query": "requests"}
        return len(replicas(plan(raw))) - 1

    assert (standbys(400), standbys(2200)) == (0, 1)


@pytest.mark.parametrize("method", ["one-step", "one-step-exact"])
def test_a_machine_that_stays_on_is_used_before_a_leaner_one_is_woken(plan, method):
    nodes = {"idleWatts": 300}, {"recorded": {"alwaysOn": True}}
    result = plan(servers(6, *nodes, idleNodes="PowerOff"), "--method", method)
    assert replicas(result) == {"n1": 1}
    assert result["totalCost"] == pytest.approx(400 + 450)
    assert result["gap"] < 1e-3


def test_a_rate_is_not_cut_to_fit_another_models(plan):
    raw = servers(
        1, {"cards": 8, "idleWatts": 1900, "peakWatts": 7600}, {"gpuType": "L4", "cards": 4}
    )
    chat = raw["models"][0]
    raw["models"] = [
        chat
        | {"name": name, "capacity": [{"gpuType": t, "requestsPerSecond": r} for t, r in rates]}
        for name, rates in (
            ("chat", [("H100", 22), ("L4", 2.5)]),
            ("embed", [("H100", 600), ("L4", 200)]),
        )
    ]
    raw["forecast"]["demand"].append(
        {"baseStation": "site", "model": "embed", "requests": [225_000]}
    )
    result = plan(raw)
    assert (replicas(result), replicas(result, "embed")) == ({"n1": 1}, {"n1": 2})


def selecting(key, value):
    return {"nodeSelector": {key: value}}


AFFINITY = {
    "nodeAffinity": {
        "requiredDuringSchedulingIgnoredDuringExecution": {
            "nodeSelectorTerms": [{"matchExpressions": [{"key": "disk", "operator": "Exists"}]}]
        }
    }
}


@pytest.mark.parametrize(
    ("pod", "leaner", "other"),
    [
        (selecting("disk", "ssd"), {"labels": {}}, {"labels": {"disk": "ssd"}}),
        ({"affinity": AFFINITY}, {"labels": {}}, {"labels": {"disk": "ssd"}}),
        (selecting("edgewatt.dev/edge-node", "n1"), None, None),
        ({}, {"taints": [{"key": "team", "effect": "NoSchedule"}]}, None),
        ({}, {"allocatable": {"nvidia.com/mig-3g.40gb": 2}}, None),
    ],
)
def test_offline_it_keeps_off_the_nodes_that_the_scheduler_would(plan, pod, leaner, other):
    assert replicas(plan(servers(6, {"idleWatts": 300}, {}))) == {"n0": 1}
    raw = servers(6, {"idleWatts": 300, "recorded": leaner}, {"recorded": other})
    raw["models"][0]["template"]["spec"] |= pod
    assert replicas(plan(raw)) == {"n1": 1}
