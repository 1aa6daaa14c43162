"""What a released operator stored is read whole. The samples are as it left them in a cluster."""

from pathlib import Path

import pytest
import yaml

from edgewatt.api.checks import check_plan
from edgewatt.cluster.machines.migration import old_marks, old_power, unmarking
from edgewatt.cluster.plans import status_of
from edgewatt.cluster.routing_config_map import published_shares
from edgewatt.core.memory import recall
from edgewatt.core.terms import Marks
from edgewatt.forecast.table import config_map_table
from tests.cluster.base import ROOT
from tests.unit.plans import EPOCH


def sample(name):
    return yaml.safe_load(Path(__file__).with_name(f"541440b-{name}.yaml").read_text())


def test_a_plan_and_its_status():
    plan = sample("plan")
    spec, status = check_plan(plan), status_of(plan)
    assert spec.model_dump(mode="json", by_alias=True, exclude_unset=True) == plan["spec"]
    assert status.model_dump(mode="json", by_alias=True, exclude_unset=True) == plan["status"]
    memory = recall(status)
    assert memory.desired.pairs == {("detector", "market")}
    assert list(memory.avoided) == [("detector", "harbor")]
    assert memory.switches.on == {"harbor": False, "market": True, "stadium": False}


def test_the_crd_adds_no_default_that_the_released_operator_would_refuse():
    """In an upgrade the new CRD comes first, and the old operator knows none of its new fields."""

    def added(schema, value):
        if isinstance(value, list):
            return [name for each in value for name in added(schema["items"], each)]
        fields = schema.get("properties", {})
        names = [name for name in fields if "default" in fields[name] and name not in value]
        return names + [n for key in fields if key in value for n in added(fields[key], value[key])]

    crd = yaml.safe_load((ROOT / "crds/placementplans.yaml").read_text())
    schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    assert added(schema["properties"]["spec"], sample("plan")["spec"]) == []


def test_a_forecast_in_a_config_map():
    table = config_map_table(check_plan(sample("plan")), [sample("forecast")])
    assert (table.start, table.demand.ravel().tolist()) == (EPOCH, [35 * 3600] * 2)


def test_the_routing_config_map():
    assert published_shares(sample("routing")) == {("quay", "detector"): {"market": 1}}


def test_marks_and_power_annotations_on_a_node():
    node = sample("node")
    old = old_marks(node)
    assert (old.plan, old.marks) == ("edge/plan", Marks("Off", 1797760366.881451, 600, attempts=1))
    assert old_power(node).model_dump(exclude_none=True) == {
        "metal3": {"namespace": "edge", "name": "stadium"}
    }
    node["metadata"]["resourceVersion"] = "1"
    patch = unmarking(node, old, worked_on=False)
    assert patch["spec"]["unschedulable"] is None
    assert patch["spec"]["taints"][-1]["value"] == "asleep"
    assert "exclude-disruption" in patch["metadata"]["annotations"]["edgewatt.dev/added"]


@pytest.mark.parametrize(("manager", "worked_on"), [("kubectl", False), ("edgewatt", True)])
def test_an_old_cordon_is_left_to_whoever_counts_on_it(manager, worked_on):
    node = sample("node")
    fields = [{"manager": manager, "fieldsV1": {"f:spec": {"f:unschedulable": {}}}}]
    node["metadata"] |= {"resourceVersion": "1", "managedFields": fields}
    assert "unschedulable" not in unmarking(node, old_marks(node), worked_on)["spec"]


@pytest.mark.parametrize(
    ("url", "valid"), [("https://bmc.example/redfish/v1/Systems/1", True), ("http://bmc", False)]
)
def test_redfish_annotations(url, valid):
    notes = {"power-driver": "Redfish", "redfish-url": url, "redfish-secret": "bmc"}
    metadata = {"name": "n", "annotations": {f"edgewatt.dev/{k}": v for k, v in notes.items()}}
    power = old_power({"metadata": metadata})
    assert (power.redfish.url, power.redfish.secret_name) == (url, "bmc") if valid else not power
