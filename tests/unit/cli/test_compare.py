import json
from html.parser import HTMLParser

import pytest
import yaml

from edgewatt.cli.main import main
from tests.unit.plans import START, plan

NODE = 63_000  # requests for the detector that fill one node to its limit


@pytest.fixture
def compare(tmp_path, capsys):
    def compare(loads, *flags, name="city", code=0):
        series = {"baseStation": "quay", "model": "detector", "requests": [NODE * n for n in loads]}
        manifest = plan(name, forecast={"start": START, "demand": [series]}, costs={"cloud": 1e5})
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(manifest))
        assert main(["compare", str(tmp_path / "plan.yaml"), *map(str, flags)]) == code
        return capsys.readouterr()

    return compare


def test_the_figures_of_a_case_worked_by_hand(compare):
    methods = json.loads(compare([0.5, 1.5], "-o", "json").out)["methods"]
    assert list(methods) == ["one-step", "greedy-capacity", "greedy-latency"]
    ours = methods["one-step"]
    assert (ours["nodeSlotsOn"], ours["modelLoads"], ours["latencyMisses"]) == (3, 3, 0)
    assert ours["totalCost"] == pytest.approx(3 * 1000 + 2 * 0.7 * 350 + 5 + 3)
    assert ours["energyJoules"] == pytest.approx(900 * (3 * 180 + 2 * 0.7 * 240))
    assert ours["allOnEnergyJoules"] == pytest.approx(ours["energyJoules"] + 900 * 180)
    assert methods["greedy-latency"]["cloudShare"] == pytest.approx(0.25)


def test_the_table_says_what_it_rests_on(compare):
    out = compare([0.5, 1.5]).out
    assert "3,498.00" in out
    assert "Watts are assumed for 2 of 2 nodes" in out
    assert "greedy-latency is a baseline" in out


def test_a_replay_pays_for_what_it_could_not_know(compare):
    def replay(loads):
        found = json.loads(compare(loads, "--replay", "--warm-up", 4, "-o", "json").out)
        return found["methods"]["one-step"], found["replay"]["perfectKnowledge"]

    steady, perfect = replay([0.5] * 6)
    assert steady["totalCost"] == pytest.approx(perfect["totalCost"])
    surprised, perfect = replay([0.5] * 5 + [2])
    assert (surprised["nodeSlotsOn"], perfect["nodeSlotsOn"]) == (2, 3)
    assert surprised["nodeSlotsOverLimit"] == 1
    assert surprised["totalCost"] > 2 * perfect["totalCost"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--replay", "--warm-up", 2], "leaves none of the 2 slots"),
        (["--replay", "--method", "multi-period"], "needs every slot's demand in advance"),
        (["--quantile", 0.9], "need --replay"),
        (["--report", "nowhere/at/all.html"], "there is no folder"),
    ],
)
def test_refusals(compare, flags, message):
    assert message in compare([1, 1], *flags, code=2).err


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.parametrize(("loads", "flags"), [([0.5, 1.5, 0.2], ["--replay"]), ([0], [])])
def test_the_report_stands_alone_and_names_stay_text(compare, tmp_path, loads, flags):
    name = "</title><script>alert(1)</script> {{ 7 * 7 }} $x^2$"
    compare(loads, "--report", tmp_path / "report.html", *flags, name=name)
    page = Page((tmp_path / "report.html").read_text())
    assert page.tags.count("svg") == 6
    assert not {"script", "link", "img", "iframe"} & set(page.tags)
    assert all(link.startswith("#") for link in page.links)
    assert {name, "detector", "all on", "greedy-capacity"} <= set(page.text)
