"""Offline, as in the operator, a cloud exists only where `cloudBackend` names one."""

import json
import math
import re
from unittest.mock import Mock

import pytest
import yaml
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.cli.main import main
from edgewatt.paper.planner import one_step
from edgewatt.planning import exact
from edgewatt.planning.problem import History
from edgewatt.planning.window_search import solve as window_search
from edgewatt.simulation.operator import Setup, real_planner
from edgewatt.simulation.simulation import Simulation, machines_for
from edgewatt.solver import methods
from tests.audit import audit
from tests.fleets import awkward_fleet, fleet, manifest_of, problem_of
from tests.unit.plans import EPOCH, START, raw_spec

NODE = 63_000  # requests for the detector that fill one node to its limit
BACKEND = {"cloudBackend": {"name": "cloud"}}
PLANNERS = [method for method in methods.METHODS if not method.startswith("greedy")]
both_objectives = pytest.mark.parametrize("objective", ["Weights", "Energy"])


def city(*loads, objective="Weights", detector=None, **fields):
    """By the default weights, any cloud that there is costs less than a second node."""
    series = {"baseStation": "quay", "model": "detector", "requests": [NODE * n for n in loads]}
    raw = raw_spec(forecast={"start": START, "demand": [series]}, objective=objective, **fields)
    raw["models"][0] |= {"targetLatencyMs": 500} | (detector or {})
    return raw


@pytest.fixture
def run(tmp_path, capsys):
    def run(words, raw):
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(manifest_of(raw)))
        assert main([*words.split(), str(tmp_path / "plan.yaml")]) == 0
        out, run.err = (" ".join(text.split()) for text in capsys.readouterr())
        return json.loads(out) if "-o json" in words else out

    return run


@both_objectives
@pytest.mark.parametrize("method", PLANNERS)
def test_the_edge_takes_even_a_sliver_and_the_rest_is_unserved(run, objective, method):
    result = run(f"plan --method {method} -o json", city(0.5, 1.0001, 2.5, objective=objective))
    assert [len(slot["nodesOn"]) for slot in result["slots"]] == [1, 2, 2]
    routes = [route for slot in result["slots"] for route in slot["routes"]]
    assert [route["cloud"] for route in routes] == [0, 0, 0]
    assert [route.get("unserved") for route in routes] == [None, None, approx(0.2, abs=1e-6)]
    assert result["unservedShare"] == approx(0.5 / 4.0001, abs=1e-6)
    assert result["costs"]["cloud"] == 0
    assert "31,500 requests (12.50%) for detector are not served, in 1 of 3 slots" in run.err


def test_the_cost_is_that_of_what_is_served(run):
    cost = 2 * (1000 + 0.7 * 350) + 3 * 2
    assert run("plan -o json", city(2.5))["totalCost"] == approx(cost)
    bound = run("bound -o json", city(2.5))
    assert (bound["planCost"], bound["unservedShare"]) == approx((cost, 0.2))
    assert 0.995 * cost < bound["lowerBound"] <= cost
    assert re.search("Cloud Unserved Late .* 0.0% 20.0% ", run("plan", city(2.5)))


def test_the_bound_counts_on_a_cloud_only_if_it_is_named(run):
    assert run("bound --jobs 1 -o json", city(1.25))["lowerBound"] > 2000
    assert run("bound --jobs 1 -o json", city(1.25, detector=BACKEND))["lowerBound"] < 1300


def test_each_model_has_its_own_cloud_or_none(run):
    raw = city(0.5, detector=BACKEND, costs={"cloud": 0})
    raw["forecast"]["demand"].append({"baseStation": "quay", "model": "asr", "requests": [100]})
    raw["models"][1] |= {"targetLatencyMs": 500, "minReplicas": 0}
    (slot,) = run("plan -o json", raw)["slots"]
    assert {r["model"]: r["cloud"] for r in slot["routes"]} == {"detector": 1, "asr": 0}


@both_objectives
def test_what_a_greedy_method_leaves_is_unserved(run, objective):
    raw = city(1.25, objective=objective)
    found = run("compare -o json", raw)["methods"]
    assert [each["cloudShare"] for each in found.values()] == [0, 0, 0]
    assert [each["unservedShare"] for each in found.values()] == approx([0, 0.2, 0.2])
    assert "Unserved 0.00% 20.00% 20.00%" in run("compare", raw)
    assert "greedy-latency tries one node" in run("plan --method greedy-latency", raw)


def test_the_reports_saving_says_what_is_unserved(run, tmp_path):
    run(f"compare --report {tmp_path / 'report.html'}", city(2.5))
    headline = re.search("<b>(.*?)</b>", (tmp_path / "report.html").read_text(), re.S)[1]
    assert "but 20.00% of requests are unserved" in headline


@both_objectives
def test_a_resting_node_wakes_rather_than_leave_requests_unserved(run, objective):
    stability = {"minOffTime": "1h", "lookAheadSlots": 0}
    result = run("plan -o json", city(1.5, 0.5, 1.5, objective=objective, stability=stability))
    assert [len(slot["nodesOn"]) for slot in result["slots"]] == [2, 1, 2]


@pytest.mark.parametrize("method", methods.METHODS)
def test_a_station_that_reaches_no_node_is_unserved(run, method):
    raw = city(0.5)
    raw["baseStations"][0]["latencyMs"] = {}
    result = run(f"plan --method {method} -o json", raw)
    (route,) = result["slots"][0]["routes"]
    assert (route["cloud"], route["unserved"], result["unservedShare"]) == (0, 1, 1)


def test_validate_does_not_meet_a_target_by_a_cloud_that_is_not_named(run):
    def notes(**fields):
        raw = city(0.5, detector={"targetLatencyMs": 8} | fields)
        raw["baseStations"][0]["cloudLatencyMs"] = 5
        run("validate", raw)
        return run.err

    assert "detector would take 10 ms" in notes()
    assert "would take" not in notes(**BACKEND)


@both_objectives
@pytest.mark.parametrize("seed", range(3))
def test_plan_gives_the_operators_placement(run, objective, seed):
    raw = fleet(seed, stations=6, nodes=5, models=3, slots=1, cards=seed == 2)
    raw |= {"objective": objective}
    for j, node in enumerate(raw["edgeNodes"]):
        node["idleWatts"] += 15 * j  # or either of two equal nodes would be right
    raw["models"][0] |= BACKEND
    raw["baseStations"][0]["latencyMs"] = {}
    (slot,) = run("plan -o json", raw)["slots"]
    audit(raw, slot)

    spec = check_spec(raw | {"mode": "Preview"})
    setup = Setup(planner=lambda solve: real_planner(solve, math.inf))
    simulation = Simulation(machines_for(spec), EPOCH + 1, lambda _: 60, setup)
    tenant = simulation.apply(spec)
    simulation.run_until(EPOCH + 60)
    assert {model.name: set(model.nodes) for model in tenant.status.models} == {
        model: set(nodes) for model, nodes in slot["placements"].items()
    }


@pytest.mark.parametrize("seed", range(12))
def test_under_weights_the_planner_serves_as_much_as_the_reference_model(seed):
    problem = problem_of(awkward_fleet(seed) | {"objective": "Weights"})
    history = History.empty(problem.network)
    ours, best = one_step.plan_slot(problem, history), exact.plan_slot(problem, history)
    assert ours.shortfall == approx(best.shortfall, rel=1e-3, abs=1e-3)
    assert ours.bound <= best.objective * 1.001 + 1e-6
    assert ours.objective <= best.objective * 1.01 + 1e-6


def test_under_weights_an_overloaded_slot_waits_for_no_search_of_windows(run, monkeypatch):
    """On one of the paper's networks that search took minutes, where this takes a second."""
    monkeypatch.setattr(window_search, "solve", Mock(side_effect=AssertionError))
    assert run("plan -o json", city(2.5))["unservedShare"] == approx(0.2)
