"""The search on a virtual clock, and the command against servers on loopback."""

import json
import math
import socket

import numpy as np
import pytest
import yaml
from aiohttp import web

from edgewatt.api.checks import check_plan
from edgewatt.cli.main import main
from edgewatt.cli.measure.search import Search, Trial, percentile, verdict
from tests.cluster.processes import LOOPBACK
from tests.queues import QueueServer, response_times, true_capacity
from tests.unit.plans import plan


def simulated(search, draw, workers, chance):
    trials, alone = [], float(np.median(draw(chance, 5)))
    while (step := search.next_trial(trials, alone)) and len(trials) < 40:
        rate, full = step
        count = round(rate * search.seconds(rate, full))
        due = np.sort(chance.uniform(0, count / rate, count))
        took = response_times(due, draw(chance, count), workers)
        times = percentile(took, 50), percentile(took, 95)
        trials.append(Trial(rate, full, count, 0, *times, verdict(due, took, search.target)))
    assert len(trials) < 40
    return search.bracket(trials)[0]


@pytest.mark.parametrize(
    ("draw", "workers", "target"),
    [
        (lambda chance, n: np.full(n, 0.02), 1, 0.1),
        (lambda chance, n: chance.exponential(0.01, n), 1, 0.1),
        (lambda chance, n: np.full(n, 0.1), 8, 0.2),
        (lambda chance, n: np.full(n, 0.02), 1, 5),  # too generous to be reached in a trial
    ],
)
def test_the_search_finds_a_simulated_queues_capacity(draw, workers, target):
    chance = np.random.default_rng(1)
    truth = true_capacity(draw(chance, 40_000), workers, target)
    found = [simulated(Search(target, 1000, 120), draw, workers, chance) for _ in range(9)]
    assert all(trial.full for trial in found)
    ratios = [trial.rate / truth for trial in found]
    assert 0.88 < np.median(ratios) < 1.03, "it should err on the low side"
    assert 0.75 < min(ratios) <= max(ratios) < 1.15


def test_a_failure_is_never_a_fast_answer():
    assert verdict(range(100), [0.01] * 98 + [math.inf] * 2, 1) == "fails"


@pytest.fixture
def measure(tmp_path, capsys):
    """With a target that no busy machine misses."""

    def measure(url, *flags, code=0, body=b'{"x": 1}', p95="3s"):
        (tmp_path / "body").write_bytes(body)
        words = [url, "--body", tmp_path / "body", "--p95", p95, *flags]
        assert main(["measure", *map(str, words)]) == code
        return capsys.readouterr()

    return measure


QUICK = ("--max-rate=8", "--max-time=20s")


def test_it_keeps_to_its_rate_and_prints_lines_for_the_plan(measure, monkeypatch):
    with QueueServer() as server, QueueServer() as proxy:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, proxy.url)
        flags = ("--node=harbor", "-H", "Authorization: Bearer x", *QUICK)
        out, err = measure(server.url, *flags, body='{"x": 1}'.encode("utf-16"))
    lines = yaml.safe_load(out[out.index("capacity:") :])
    assert lines == {"capacity": [{"node": "harbor", "requestsPerSecond": 8, "p95Ms": 3000}]}
    assert "--max-rate was reached" in err
    assert proxy.requests == []
    times, headers, bodies = zip(*server.requests, strict=True)
    assert len(times) <= 8 * (times[-1] - times[0]) * 1.5
    assert set(bodies) == {b'{"x": 1}'}
    assert (headers[0]["Authorization"], headers[0]["Content-Type"]) == (
        "Bearer x",
        "application/json",
    )


def test_the_result_goes_into_a_plan(measure, tmp_path):
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan()))
    into = ("--into", tmp_path / "plan.yaml", "--node=market")
    with QueueServer() as server:
        assert "--model is needed with --into" in measure(server.url, *into, code=2).err
        assert server.requests == []
        out, _ = measure(server.url, *into, "--model=asr", *QUICK)
    (entry,) = check_plan(yaml.safe_load(out)).models[1].capacity
    assert (entry.node, entry.requests_per_second) == ("market", 8)


def test_arrivals_do_not_wait_for_answers(measure):
    """One at a time, this server could do 2 a second."""
    with QueueServer(lambda: 0.5, workers=100) as server:
        out, _ = measure(server.url, "--max-rate=4", "--max-time=24s", "-o", "json")
    assert json.loads(out)["requestsPerSecond"] > 2


def test_a_server_that_breaks_under_load_is_left_alone(measure, monkeypatch):
    monkeypatch.setattr("edgewatt.cli.measure.load._PAUSES", (0.01,) * 6)
    with QueueServer(answer=lambda n: web.Response(status=503) if n >= 60 else None) as server:
        out, _ = measure(server.url, "--max-time=25s", "-o", "json")
    result = json.loads(out)
    assert [trial["result"] for trial in result["trials"]][-1] == "fails"
    assert result["requestsPerSecond"] < result["trials"][-1]["requestsPerSecond"]
    assert "did not recover" in result["notes"][0]
    assert len(server.requests) < 110


def test_a_refusal_is_quoted_and_no_redirect_is_followed(measure):
    with QueueServer(
        answer=lambda n: web.Response(status=400, text="no\x1b such\ninput")
    ) as server:
        assert "it answered 400 (no such input)" in measure(server.url, code=2).err
        assert len(server.requests) == 2
        moved = {"status": 307, "headers": {"Location": server.url}}
        with QueueServer(answer=lambda n: web.Response(**moved)) as other:
            assert "redirects are not followed" in measure(other.url, code=2).err
        assert len(server.requests) == 2


def test_a_target_that_one_request_misses(measure):
    with QueueServer(lambda: 0.05) as server:
        assert "one request alone takes" in measure(server.url, code=2, p95="10ms").err


def test_a_server_that_never_answers(measure):
    with socket.create_server((LOOPBACK, 0)) as silent:
        url = f"http://{LOOPBACK}:{silent.getsockname()[1]}/"
        assert "no answer within" in measure(url, "--max-time=2s", code=2).err
