"""`objective: Energy` and whole cards, through `edgewatt plan`, on cases worked out by hand."""

import json

import pytest

from edgewatt.cli.main import main
from tests import fleets
from tests.audit import audit

FULL = 63_000  # requests that fill 1000 gops to the limit


def node(name, idle, peak=None, **fields):
    watts = {"idleWatts": idle, "peakWatts": peak or idle + 100}
    room = {} if "cards" in fields else {"gpuShares": 4}
    return {"name": name, "gops": 1000, "gpuMemoryMB": 10_000} | watts | room | fields


def model(name="m", cards=1, **fields):
    server = {"name": "s", "image": "i", "resources": {"limits": {"nvidia.com/gpu": cards}}}
    needs = {"gopPerRequest": 10, "memoryMB": 1000, "targetLatencyMs": 50}
    return {"name": name, "template": {"spec": {"containers": [server]}}} | needs | fields


def spec(nodes, *loads, models=None, ms=None, **fields):
    """Each load is a slot's, for every model, in cards' worth."""
    models, reach = models or [model()], ms or {each["name"]: 10 for each in nodes}
    demand = [
        {"baseStation": "b", "model": each["name"], "requests": [FULL * load for load in loads]}
        for each in models
    ]
    return {
        "edgeNodes": nodes,
        "models": models,
        "baseStations": [{"name": "b", "cloudLatencyMs": 40, "latencyMs": reach}],
        "forecast": {"start": "2026-01-01T00:00:00Z", "demand": demand},
    } | fields


@pytest.fixture
def run(tmp_path, capsys):
    def run(raw, *words):
        path = tmp_path / "plan.json"
        path.write_text(json.dumps(fleets.manifest_of(raw)))
        assert main([words[0], str(path), *words[1:]]) == 0
        return capsys.readouterr()

    return run


@pytest.fixture(params=["one-step", "one-step-exact"])
def plan(request, run):
    def plan(raw):
        result = json.loads(run(raw, "plan", "--method", request.param, "-o", "json").out)
        for slot in result["slots"]:
            slot["audit"] = audit(raw, slot)
        return result["slots"]

    return plan


def on(slots):
    return [" ".join(slot["nodesOn"]) for slot in slots]


def counts(slots, name="m"):
    return [slot["replicas"][name] for slot in slots]


def test_the_thrifty_node_is_taken_though_the_other_is_faster(plan, run):
    raw = spec([node("hot", 500, 800, gops=1010), node("cool", 60, 130)], 0.5)
    [slot] = plan(raw)
    assert slot["nodesOn"] == ["cool"]
    assert slot["cost"] == pytest.approx(60 + 70 * 0.35) == slot["audit"].watts
    assert 0 <= slot["gapWatts"] <= 0.5
    weighted = run(raw | {"objective": "Weights"}, "plan", "-o", "json").out
    assert on(json.loads(weighted)["slots"]) == ["hot"]


def test_the_last_request_wakes_a_node(plan):
    [slot] = plan(spec([node("a", 100), node("b", 900)], 1 + 1 / FULL))
    assert (slot["nodesOn"], slot["audit"].unserved) == (["a", "b"], 0)


def test_what_the_edge_cannot_serve_is_called_unserved(plan, run):
    raw = spec([node("a", 100), node("b", 900)], 2.5)
    [slot] = plan(raw)
    assert slot["audit"].unserved == pytest.approx(FULL / 2)
    assert "31,500 requests (20.00%) for m are not served" in " ".join(run(raw, "plan").out.split())


@pytest.mark.parametrize(
    ("joules", "load", "nodes", "in_cloud"),
    [(None, 1.25, "a b", 0), (None, 2.5, "a b", 0.2), (3, 1.25, "a", 0.2), (0.5, 1.25, "a", 1)],
)
def test_a_cloud_is_the_last_resort_unless_it_has_joules(plan, joules, load, nodes, in_cloud):
    served = model(cloudBackend={"name": "cloud", "joulesPerRequest": joules})
    [slot] = plan(spec([node("a", 100), node("b", 900)], load, models=[served]))
    assert on([slot]) == [nodes]
    assert slot["routes"][0]["cloud"] == pytest.approx(in_cloud, abs=1e-6)
    cloud_watts = in_cloud * load * FULL * (joules or 0) / 900
    assert slot["cost"] == pytest.approx(slot["audit"].watts + cloud_watts)


def test_a_model_with_no_cloud_has_the_edge_first(plan):
    models = [model("rich", cloudBackend={"name": "cloud"}), model("poor")]
    [slot] = plan(spec([node("a", 100)], 0.8, models=models))
    assert slot["audit"].unserved == 0
    assert [route["cloud"] for route in slot["routes"]] == pytest.approx([0.75, 0])


@pytest.mark.parametrize(("target", "nodes"), [(30, "far"), (29.99, "near"), (1, "near")])
def test_latency_comes_before_energy_even_where_it_cannot_be_met(plan, target, nodes):
    three = [node("far", 50), node("near", 900), node("idle", 950)]
    ms = {"far": 30, "near": 5, "idle": 6}
    assert on(plan(spec(three, 0.5, models=[model(targetLatencyMs=target)], ms=ms))) == [nodes]


@pytest.mark.parametrize(("lull", "during"), [(2, "big"), (9, "small")])
def test_a_move_is_made_only_if_it_lasts_long_enough_to_pay_for_its_boot(plan, lull, during):
    """It saves 20 W, and the boot takes 27 W of one slot."""
    nodes = [node("big", 100, 300, gops=2000), node("small", 80, 180)]
    stability = {"minOnTime": "0s", "minOffTime": "0s"}
    slots = plan(spec(nodes, 1.9, *[0.5] * lull, 1.9, idleNodes="PowerOff", stability=stability))
    assert on(slots)[2] == during


@pytest.mark.parametrize(("idle_nodes", "second"), [("Cordon", "small"), ("PowerOff", "big")])
def test_a_boot_is_counted_under_power_off(plan, idle_nodes, second):
    nodes = [node("big", 100, 300, gops=2000), node("small", 90, 190)]
    raw = spec(nodes, 1.5, 0.5, idleNodes=idle_nodes, stability={"minOnTime": "0s"})
    slots = plan(raw)
    assert on(slots) == ["big", second]
    boot = 100 * 300 / 900 * (idle_nodes == "PowerOff")
    assert slots[0]["cost"] == pytest.approx(slots[0]["audit"].watts + boot)


@pytest.mark.parametrize(("idle", "second"), [(990, "big"), (900, "small")])
def test_nothing_changes_for_less_than_a_start_takes(plan, idle, second):
    nodes = [node("big", 1000, 1200, gops=2000), node("small", idle)]
    assert on(plan(spec(nodes, 1.5, 0.5))) == ["big", second]


def test_of_two_routes_of_equal_energy_the_nearer_is_taken(run):
    raw = spec([node("a", 100), node("b", 100)], 0.8, ms={"a": 20, "b": 5})
    raw["baseStations"].append({"name": "c", "cloudLatencyMs": 40, "latencyMs": {"a": 5, "b": 20}})
    raw["forecast"]["demand"].append(raw["forecast"]["demand"][0] | {"baseStation": "c"})
    [slot] = json.loads(run(raw, "plan", "-o", "json").out)["slots"]
    assert [route["nodes"] for route in slot["routes"]] == [{"b": 1}, {"a": 1}]


def test_a_resting_node_wakes_for_demand_that_would_be_unserved(plan):
    stability = {"minOffTime": "1h", "lookAheadSlots": 0}
    slots = plan(spec([node("a", 100), node("b", 200)], 1.5, 0.5, 1.5, stability=stability))
    assert on(slots) == ["a b", "a", "a b"]


def test_a_busy_model_fills_the_cards_of_one_machine(plan):
    slots = plan(spec([node("a", 300, 700, cards=4), node("b", 310, 720, cards=4)], 3.5, 4.5))
    assert counts(slots) == [{"a": 4}, {"a": 4, "b": 1}]
    assert slots[0]["cost"] == pytest.approx(300 + 400 * 0.7 * 3.5 / 4)


def test_a_card_is_given_up_only_once_the_others_have_room_to_spare(plan):
    slots = plan(spec([node("a", 300, cards=4)], 2.05, 1.95, 2.05, 1.5, 0.5))
    assert counts(slots) == [{"a": n} for n in (3, 3, 3, 2, 1)]


def test_a_replica_has_the_compute_and_memory_of_all_its_cards(plan):
    large = model(cards=2, memoryMB=12_000)
    assert counts(plan(spec([node("a", 300, cards=5)], 3.9, models=[large]))) == [{"a": 2}]


def test_a_model_must_fit_on_its_own_card(plan):
    nodes = [node("many", 100, cards=8), node("large", 900, gpuMemoryMB=20_000)]
    assert on(plan(spec(nodes, 0.5, models=[model(memoryMB=10_001)]))) == ["large"]


def test_min_replicas_counts_nodes(plan):
    nodes = [node("a", 100, cards=4), node("b", 200, 400, cards=4)]
    [found] = counts(plan(spec(nodes, 2.5, models=[model(minReplicas=2)])))
    assert found == {"a": 3, "b": 1}


def test_shared_cards_count_as_one(plan):
    [slot] = plan(spec([node("a", 100, 500, cards=4, gpuShares=8)], 1.5))
    assert counts([slot]) == [{"a": 1}]
    assert slot["audit"].unserved == pytest.approx(FULL / 2)
    assert slot["cost"] == pytest.approx(100 + 400 * 0.7 / 4)


def test_cards_work_under_weights_too(plan):
    nodes = [node("a", 300, cards=4), node("b", 310, cards=4)]
    raw = spec(nodes, 2.5, objective="Weights", costs={"cloud": 100_000})
    [slot] = plan(raw)
    assert list(slot["replicas"]["m"].values()) == [3]
    assert slot["cost"] == pytest.approx(1000 + 350 * 0.7 * 2.5 / 4 + 3 + 3)


def test_plan_compare_and_bound_agree(run):
    raw = fleets.fleet(1, slots=2, cards=True)
    planned, compared, bound = (
        json.loads(run(raw, *command.split(), "-o", "json").out)
        for command in ("plan", "compare", "bound --gap 0.015")
    )
    assert planned["energyJoules"] == pytest.approx(planned["totalCost"] * 900)
    assert compared["methods"]["one-step"]["energyJoules"] == pytest.approx(planned["energyJoules"])
    assert bound["planJoules"] == pytest.approx(planned["energyJoules"])
    assert 0.985 * bound["planJoules"] <= bound["lowerBoundJoules"] <= bound["planJoules"]
    assert "kWh" in run(raw, "bound", "--gap", "0.5").out


@pytest.mark.parametrize("method", ["greedy-capacity", "greedy-latency", "multi-period"])
def test_the_other_methods_keep_to_the_cards(run, method):
    raw = spec([node("a", 300, cards=4)], 1.5, 2.5, models=[model("m"), model("n")])
    first, second = json.loads(run(raw, "plan", "--method", method, "-o", "json").out)["slots"]
    assert audit(raw, first).unserved == 0
    assert audit(raw, second).unserved >= FULL * 0.999


def test_validate_points_to_energy_when_watts_differ(run):
    raw = spec([node("a", 100), node("b", 900)], 1)
    assert "Energy" not in run(raw, "validate").err
    assert "Set objective: Energy" in run(raw | {"objective": "Weights"}, "validate").err
    assert "(since costs are set)" in run(raw | {"costs": {"cloud": 1}}, "validate").err
    ignored = raw | {"objective": "Energy", "costs": {"cloud": 1}}
    assert "Energy ignores them" in run(ignored, "validate").err
    alike = spec([node("a", 100), node("b", 100)], 1, objective="Weights")
    assert "Energy" not in run(alike, "validate").err
