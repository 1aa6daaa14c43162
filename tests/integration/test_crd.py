"""What the API server refuses, what it leaves to the operator, and what it fills in."""

import pytest
import requests

from edgewatt.api.base import API_VERSION, KIND
from edgewatt.api.checks import InvalidPlan, check_spec
from edgewatt.api.spec import Spec
from tests import plans
from tests.cluster.processes import eventually


def changed(path, value):
    """The usual spec with one field set. The API server drops a None."""
    spec = parent = plans.spec(1, 2)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        parent = parent[step]
    parent[last] = value
    return spec


def create(site, spec):
    metadata = {"generateName": "plan-"}
    plan = {"apiVersion": API_VERSION, "kind": KIND, "metadata": metadata, "spec": spec}
    return site.api.create("placementplans", plan)


def test_what_one_field_gives_away_is_refused_here_and_offline(site):
    for path, value, complaint in [
        ("slotDuration", "4.9s", "5s or more"),
        ("slotDuration", "15", "should match"),
        ("slotDuration", 15, "must be of type string"),
        ("mode", "apply", "supported values"),
        ("edgeNodes", [], "at least 1 items"),
        ("edgeNodes.0.gops", 0, "greater than 0"),
        ("edgeNodes.0.name", "a b", "should match"),
        ("edgeNodes.0.peakWatts", None, "or neither"),
        ("edgeNodes.0.peakWatts", 99.5, "below idleWatts"),
        ("models.0.memoryMB", None, "Required value"),
        ("models.0.minReplicas", 1.5, "must be of type integer"),
        ("baseStations.0.latencyMs.harbor", -1, "greater than or equal to 0"),
        ("forecast.demand.0.requests.1", -1, "greater than or equal to 0"),
        ("forecast.demand", None, "exactly one"),
        ("forecast.configMaps", ["demand"], "exactly one"),
        ("forecast.start", None, "forecast.start: Required"),
        ("forecast.start", "2026-01-01T00:00:00", "date-time"),
        ("limits", {"compute": 1.1}, "less than or equal to 1"),
    ]:
        with pytest.raises(requests.HTTPError, match=complaint):
            create(site, changed(path, value))
        with pytest.raises(InvalidPlan):
            check_spec(changed(path, value))


def test_faults_that_span_fields_are_left_for_the_operator_to_name(site):
    short = {"baseStation": plans.STATION, "model": plans.MODEL, "requests": [1]}
    for path, value in [
        ("edgeNodes.1.name", "harbor"),
        ("baseStations.0.latencyMs.nowhere", 1),
        ("forecast.demand.0.model", "unknown"),
        ("forecast.demand", [short, short | {"requests": [1, 2]}]),
        ("models.0.minReplicas", 4),
        ("models.0.memoryMB", 1e6),
    ]:
        stored = create(site, changed(path, value))
        with pytest.raises(InvalidPlan):
            check_spec(stored["spec"])


def test_defaults_are_the_operators_and_a_template_is_kept_whole(site):
    spec = changed("slotDuration", None)
    spec["models"][0]["template"]["spec"]["fromALaterKubernetes"] = {"a": [1]}
    stored = create(site, spec)["spec"]
    assert stored["slotDuration"] == "15m"
    assert stored["limits"] == {"modelMemory": 0.7, "totalMemory": 0.95}
    assert Spec.model_validate(stored) == check_spec(spec)


def test_kubectl_explains_and_lists_plans(site):
    site.apply(plans.spec(1, slot=5))
    summary = {"nodesOn": "2/3", "replicas": "1/2", "estimatedWatts": 512.3}
    summary |= {"savedWatts": 0, "savableWatts": 100}
    site.api.patch("placementplans", "plan/status", {"status": {"summary": summary}})
    row = site.kubectl("get", "pplan", "--no-headers").stdout.split()
    assert row[:5] == ["plan", "Apply", "2/3", "1/2", "512"]

    explain = ("explain", "pplan.spec.edgeNodes.gops")
    eventually(lambda: "giga-operations" in site.kubectl(*explain, check=False).stdout)

    misspelt = site.apply(changed("models.0.minReplica", 2), check=False)
    assert "minReplica" in misspelt.stderr
