"""The examples are sound as they stand, by the commands that need no cluster."""

import json

import pytest
import yaml

from edgewatt.api.checks import check_plan
from edgewatt.api.manifest import read_manifest
from edgewatt.cli.main import main
from tools.generate import ROOT

EXAMPLES = ROOT / "examples"
each_example = pytest.mark.parametrize("name", sorted(f.stem for f in EXAMPLES.glob("*.yaml")))


def example(name):
    return read_manifest(str(EXAMPLES / f"{name}.yaml")).only_plan()


@pytest.fixture
def planned(tmp_path, capsys):
    def planned(manifest):
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(manifest))
        assert main(["plan", str(tmp_path / "plan.yaml"), "-o", "json"]) == 0
        return json.loads(capsys.readouterr().out)["slots"]

    return planned


@each_example
def test_no_example_rests_on_a_cloud_that_it_does_not_name(planned, name):
    manifest = example(name)
    spec = manifest["spec"]
    if "prometheus" in spec["forecast"]:  # borrow a day for the same stations and model
        spec |= {key: example("redfish")["spec"][key] for key in ("forecast", "slotDuration")}
    named = {model["name"] for model in spec["models"] if "cloudBackend" in model}
    routes = [route for slot in planned(manifest) for route in slot["routes"]]
    assert {route["model"] for route in routes if route["cloud"] > 1e-9} <= named
    assert check_plan(manifest).objective == "Energy"
    assert not any("unserved" in route for route in routes)


@each_example
def test_every_example_is_valid_and_has_its_own_probes(capsys, name):
    assert main(["validate", str(EXAMPLES / f"{name}.yaml")]) == 0
    assert capsys.readouterr().err == ""


def test_the_cloud_back_end_is_ready_only_once_it_answers():
    *_, deployment = yaml.safe_load_all((EXAMPLES / "gateway.yaml").read_text())
    assert "httpGet" in deployment["spec"]["template"]["spec"]["containers"][0]["readinessProbe"]


def test_the_fleet_of_make_report_saves_energy(capsys):
    plan, demand = (str(EXAMPLES / "report" / name) for name in ("plan.yaml", "demand.csv"))
    methods = ("--method=one-step", "--method=static")
    assert main(["compare", plan, "--replay", "--trace", demand, *methods, "-o", "json"]) == 0
    ours = json.loads(capsys.readouterr().out)["methods"]["one-step"]
    assert ours["savingAgainst"]["static"] > 0.1


def test_the_demo_switches_nodes_on_and_off(planned):
    on = [len(slot["nodesOn"]) for slot in planned(example("demo"))]
    assert (on[0], max(on), on[-1]) == (1, 4, 1)
