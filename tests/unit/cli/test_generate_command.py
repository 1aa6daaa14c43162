from dataclasses import fields

import numpy as np
import pytest

from edgewatt.cli.main import main
from edgewatt.cli.shared.inputs import load_problem
from edgewatt.paper import generate


@pytest.fixture
def generated(tmp_path, capsys):
    def run(*words):
        assert main(["generate", *map(str, words)]) == 0
        path = tmp_path / "plan.yaml"
        path.write_text(capsys.readouterr().out)
        return load_problem(path)[1]

    return run


def assert_same(problem, expected):
    assert problem.demand == pytest.approx(expected.demand, abs=1e-4)
    for field in fields(problem.network):
        ours, theirs = (getattr(each.network, field.name) for each in (problem, expected))
        assert np.array_equal(ours, theirs), field.name


def test_a_network_of_the_paper_reads_back_as_it_was_drawn(generated):
    assert_same(generated("--network", 4), generate.table_iv(4))


@pytest.mark.parametrize("shape", generate.SHAPES)
def test_so_does_every_shape(generated, shape):
    problem = generated("--shape", shape, "--seed", 3, "--slots", 2, "--nodes", 4, "--reach", 3)
    assert_same(problem, generate.random_problem(shape, seed=3, slots=2, nodes=4, reach=3))


def test_a_compressed_trace_keeps_its_requests_per_second(generated, tmp_path):
    trace = tmp_path / "invocations_per_function_md.anon.d01.csv"
    minutes = ",".join(map(str, range(1, 1441)))
    rows = [f"o,a,f{n},http," + ",".join([str(60 * n)] * 1440) for n in (1, 2)]
    trace.write_text("\n".join([f"HashOwner,HashApp,HashFunction,Trigger,{minutes}", *rows]))

    problem = generated("--trace", trace, "--slot-duration", "10s", "--demand-scale", 3)
    assert problem.demand.shape == (96, 20, 20)
    assert problem.network.slot_seconds == 10
    assert problem.demand[5].sum(axis=0) == pytest.approx([60, 30] * 10, abs=0.01)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--network 19", "from 1 to 18"),
        ("--network 1 --nodes 3", "--nodes does not go with --network"),
        ("--network 1 --slots 97", "more than the 96"),
        ("--requests 5 1", "MIN 5 is above MAX 1"),
        ("--slot-duration 1s", "slotDuration"),
        ("--slot-duration soon", "not a duration"),
        ("--start yesterday", "neither `now` nor a time"),
        ("--demand-scale nan", "not a number above 0"),
        ("--stations 5000 --models 1000", "at most"),
        ("--models 200 --nodes 1 --slots 1", "memory"),
        ("--trace missing.csv", "missing.csv"),
    ],
)
def test_bad_flags_exit_2_with_the_cause(words, cause, capsys):
    try:
        code = main(["generate", *words.split()])
    except SystemExit as refusal:
        code = refusal.code
    out, err = capsys.readouterr()
    assert (code, out) == (2, "")
    assert cause in err
