import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from edgewatt.capacity.share_table import ShareTable
from edgewatt.cli.main import main
from edgewatt.cli.shared.inputs import load_problem
from edgewatt.planning.problem import Placement, SlotPlan
from edgewatt.planning.summary import summarize
from edgewatt.solver import methods

# Too much demand for the nodes, so that pairs are split, and some pairs with none.
NETWORK = "--stations 4 --nodes 3 --models 3 --slots 3 --shape overload --shape zero-demand"


@pytest.fixture
def manifest(tmp_path, capsys):
    assert main(["generate", *NETWORK.split()]) == 0
    path = tmp_path / "plan.yaml"
    path.write_text(capsys.readouterr().out)
    return str(path)


def read_back(network, slot):
    share = np.zeros((len(network.stations), len(network.models), len(network.nodes)))
    cloud = np.zeros(share.shape[:2])
    for route in slot["routes"]:
        pair = network.stations.index(route["baseStation"]), network.models.index(route["model"])
        share[pair] = [route["nodes"].get(node, 0) for node in network.nodes]
        cloud[pair] = route["cloud"]
    loaded = np.array([np.isin(network.nodes, slot["placements"][m]) for m in network.models])
    counts = np.array(
        [[slot["replicas"][m].get(n, 0) for n in network.nodes] for m in network.models]
    )
    assert (loaded == (counts > 0)).all()
    placement = Placement(
        np.isin(network.nodes, slot["nodesOn"]), counts, ShareTable.of_array(share), cloud
    )
    return SlotPlan(placement, slot["cost"], None, 0)


@pytest.mark.parametrize("method", methods.METHODS)
def test_the_json_holds_the_whole_plan(manifest, capsys, method):
    assert main(["plan", manifest, "--method", method, "-o", "json", "--time-limit", "20"]) == 0
    result = json.loads(capsys.readouterr().out)
    problem = load_problem(manifest)[1]
    plans = [read_back(problem.network, slot) for slot in result["slots"]]

    assert [slot["index"] for slot in result["slots"]] == [0, 1, 2]
    assert summarize(problem, plans).cost.total == pytest.approx(result["totalCost"])
    assert sum(result["costs"].values()) == pytest.approx(result["totalCost"])
    for demand, plan in zip(problem.demand, plans, strict=True):
        assert np.allclose(plan.placement.share.total + plan.placement.cloud_share, demand > 0)
    assert (result["gap"] is None) == method.startswith("greedy")
    assert (result["slots"][0]["gap"] is not None) == method.startswith("one-step")


def test_the_table_has_a_row_for_each_slot_and_the_totals(manifest, capsys):
    assert main(["plan", manifest, "--tighten", "0.1"]) == 0
    out, err = capsys.readouterr()
    assert [line.split()[0] for line in out.splitlines()[:4]] == ["Slot", "0", "1", "2"]
    assert "Total cost" in out
    assert "from assumed watts" in out
    assert err == ""


def test_a_baseline_says_what_it_ignores_and_does_not_tighten(manifest, capsys):
    assert main(["plan", manifest, "--method", "greedy-latency"]) == 0
    assert "ignores minReplicas" in capsys.readouterr().err
    assert main(["plan", manifest, "--method", "greedy-latency", "--tighten", "1"]) == 2


def test_json_loads_neither_pyomo_nor_rich(manifest):
    command = [sys.executable, "-X", "importtime", "-m", "edgewatt", "plan", manifest, "-o", "json"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"pyomo", "rich"}


def test_a_terminal_gets_a_progress_bar_and_stdout_stays_clean(manifest):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "edgewatt", "plan", manifest, "-o", "json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        drawn = b""
        with suppress(OSError):  # how a terminal tells that its other end has closed
            while chunk := os.read(ours, 4096):
                drawn += chunk
        os.close(ours)
        assert len(json.load(child.stdout)["slots"]) == 3
    assert b"Planning" in drawn
    assert b"3/3" in drawn
