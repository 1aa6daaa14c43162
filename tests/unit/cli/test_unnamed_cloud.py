"""Offline figures say when they rest on a cloud that the manifest does not name."""

import json
import re

import pytest
import yaml

from edgewatt.cli.main import main
from edgewatt.cli.shared.unnamed_cloud import EDGE_ONLY_COST, UnnamedCloud, warning
from tests.unit.plans import START, plan, spec

NODE = 63_000  # requests for the detector that fill one node to its limit
BACKEND = {"cloudBackend": {"name": "cloud"}}
PRICED_OUT = {"cloud": EDGE_ONLY_COST}
UNNAMED = "a cloud that the manifest does not name"
COMMANDS = [
    "plan",
    "bound --jobs 1",
    "compare --method one-step",
]


def city(loads=(1.25,) * 4, detector=None, asr=None, **fields):
    """At 1.25, a fifth of the detector's requests are cheaper in the cloud than on a new node."""
    series = {"baseStation": "quay", "model": "detector", "requests": [NODE * n for n in loads]}
    manifest = plan(forecast={"start": START, "demand": [series]}, **fields)
    manifest["spec"].setdefault("objective", "Weights")
    for model, more in zip(manifest["spec"]["models"], (detector, asr), strict=True):
        model |= {"targetLatencyMs": 28} | (more or {})
    return manifest


@pytest.fixture
def run(tmp_path, capsys):
    def run(words, manifest):
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(manifest))
        assert main([*words.split(), str(tmp_path / "plan.yaml")]) == 0
        return [" ".join(text.split()) for text in capsys.readouterr()]

    return run


@pytest.fixture
def report(run, tmp_path):
    def report(manifest, flags=""):
        run(f"compare {flags} --report {tmp_path / 'report.html'}", manifest)
        page = (tmp_path / "report.html").read_text()
        return re.search("<b>(.*?)</b>", page, re.S)[1], page

    return report


def figures(out):
    found = json.loads(out)
    return found["methods"]["one-step"] if "methods" in found else found


@pytest.mark.parametrize("command", COMMANDS)
def test_every_output_says_how_much_for_which_models_and_what_to_do(run, command):
    text = run(command, city())[0]
    out, err = run(f"{command} -o json", city())
    for said in (text, err):
        assert f"{UNNAMED}: one-step sends 20.0% of all requests" in said
        assert "for detector, which has no cloudBackend" in said
        assert "at the edge instead, so its energy and cost will differ" in said
        assert f"Name a cloudBackend, or raise spec.costs.cloud to {EDGE_ONLY_COST}" in said
    fifth = pytest.approx(0.2, abs=1e-4)
    assert figures(out)["unnamedCloud"] == {"share": fifth, "models": {"detector": fifth}}


@pytest.mark.parametrize("output", ["", "-o json"])
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    "manifest",
    [city(detector=BACKEND), city(costs=PRICED_OUT), city([0.1] * 4), city([0] * 4)],
    ids=["named", "priced out", "light", "no demand"],
)
def test_nothing_is_said_when_no_figure_rests_on_it(run, command, output, manifest):
    assert not re.search("(?i)unnamed|backend|not name", str(run(f"{command} {output}", manifest)))


def test_only_the_models_without_a_back_end_count(run):
    far = {"targetLatencyMs": 500, "costs": {"cloud": 0}}
    manifest = city([1], detector=far | BACKEND, asr=far)
    series = {"baseStation": "quay", "model": "asr", "requests": [NODE / 3]}
    manifest["spec"]["forecast"]["demand"].append(series)
    cloud = figures(run("plan -o json", manifest)[0])["unnamedCloud"]
    assert cloud == {"share": pytest.approx(0.25), "models": {"asr": pytest.approx(1)}}


def test_the_advised_price_wakes_a_node_even_for_a_sliver(run):
    assert "sends under 0.1% of all" in run("plan", city([1.0001], costs={"cloud": 1e6}))[0]
    (slot,) = figures(run("plan -o json", city([1.0001], costs=PRICED_OUT))[0])["slots"]
    assert slot["nodesOn"] == ["harbor", "market"]


def test_a_models_own_price_is_the_one_to_raise(run):
    overridden = city(detector={"costs": {"cloud": 200}}, costs=PRICED_OUT)
    for manifest in (overridden, city(asr=BACKEND)):
        assert "raise costs.cloud of each model without one" in run("plan", manifest)[0]
    assert UNNAMED not in run("plan", city(detector={"costs": PRICED_OUT}))[0]


@pytest.mark.parametrize(
    ("command", "loads", "advice"),
    [
        ("plan", [2.5], "add capacity"),
        ("plan --method greedy-latency", [1.25], "baselines ignore costs.cloud"),
    ],
)
def test_a_higher_price_is_not_advised_where_it_cannot_help(run, command, loads, advice):
    out = run(command, city(loads, costs=PRICED_OUT))[0]
    assert advice in out
    assert "raise" not in out


def test_many_models_are_counted_rather_than_listed():
    cloud = UnnamedCloud(0.5, dict.fromkeys("abcdefgh", 0.5))
    assert "a, b, c, d, e and 3 more models" in warning(spec(), {"greedy-latency": cloud})


def test_the_reports_saving_carries_the_caveat(report):
    headline, page = report(city(), "")
    assert "less energy" in headline
    assert f"only with 20.0% of requests in {UNNAMED}" in headline
    assert page.index("detector, which has no cloudBackend") < page.index("<svg")


def test_a_baselines_cloud_stays_out_of_the_headline(report):
    headline, page = report(city(costs=PRICED_OUT))
    assert headline.endswith("less energy")
    assert page.index("greedy-latency 20.0%") > page.index("<h2>Methods")
    assert "cloudBackend" not in report(city(detector=BACKEND))[1]
