import json
import os
import signal
import subprocess
import sys
from unittest.mock import Mock

import pytest

from edgewatt.cli.main import main
from edgewatt.paper.bounds.lagrangian import Bound, Ending
from edgewatt.paper.planner import one_step


@pytest.fixture
def manifest(tmp_path, capsys):
    def write(flags):
        assert main(["generate", *flags.split()]) == 0
        path = tmp_path / "plan.yaml"
        path.write_text(capsys.readouterr().out)
        return str(path)

    return write


@pytest.mark.parametrize("method", ["benders", "lagrangian"])
def test_the_json_has_the_bound_and_the_plan_that_it_is_held_against(manifest, capsys, method):
    path = manifest("--network 1 --slots 3")
    assert main(["plan", path, "-o", "json"]) == 0
    planned = json.loads(capsys.readouterr().out)["totalCost"]
    assert main(["bound", path, "--method", method, "--jobs", "1", "-o", "json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["planCost"] == pytest.approx(planned)
    assert 0.997 * planned < result["lowerBound"] <= planned
    assert result["stopped"] in ("gap", "converged")


def test_the_forecast_is_planned_once(manifest, monkeypatch):
    monkeypatch.setattr(one_step, "plan_slots", Mock(wraps=one_step.plan_slots))
    assert main(["bound", manifest("--network 1 --slots 2"), "--jobs", "1"]) == 0
    one_step.plan_slots.assert_called_once()


def test_a_plan_that_was_not_ready_gives_no_cost(manifest, monkeypatch, capsys):
    late = Bound(lower=1.0, plan=None, rounds=1, seconds=1.0, ending=Ending.TIME_LIMIT)
    monkeypatch.setattr("edgewatt.cli.bound.prove", Mock(return_value=[late]))
    assert main(["bound", manifest("--slots 1"), "-o", "json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["planCost"], result["gap"]) == (None, None)


def test_the_text_says_why_it_stopped(manifest, capsys):
    assert main(["bound", manifest("--slots 3"), "--time-limit", "1e-6", "--jobs", "1"]) == 0
    assert "time ran out" in capsys.readouterr().out


def test_a_gap_in_percent_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["bound", "plan.yaml", "--gap", "3"])
    assert "0.01 for 1%" in capsys.readouterr().err


def test_ctrl_c_prints_the_bound_so_far(manifest):
    path = manifest("--network 10 --slots 4")  # whose exact rounds take minutes
    words = ["bound", path, "--gap", "0", "--jobs", "2", "-o", "json"]
    with subprocess.Popen(
        [sys.executable, "-m", "edgewatt", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as child:
        assert "round 1" in child.stderr.readline()
        assert "round 2" in child.stderr.readline()
        os.killpg(child.pid, signal.SIGINT)
        out, err = child.communicate(timeout=60)
    assert child.returncode == 130
    assert "Traceback" not in err
    assert json.loads(out)["stopped"] == "interrupted"
    assert json.loads(out)["lowerBound"] > 0
