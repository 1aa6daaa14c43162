"""Which objective a plan has that names none."""

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.api.crd import plan_schema
from edgewatt.api.to_problem import to_network
from tests.unit.plans import raw_spec

# What the API server wrote into every plan under the CRD of version 0.1.
FILLED_IN = {
    "cloud": 200,
    "cloudPerRequest": 0,
    "latencyExcess": 200,
    "modelDownload": 1,
    "modelLoaded": 1,
    "nodeOn": 1000,
    "nodeStart": 0,
    "utilization": 350,
}


def with_own_costs(field, own, **fields):
    raw = raw_spec(**fields)
    raw[field][1]["costs"] = own
    return raw


@pytest.mark.parametrize(
    ("raw", "objective"),
    [
        (raw_spec(), "Energy"),
        (raw_spec(objective=None, costs=None), "Energy"),
        (raw_spec(costs={}), "Energy"),
        (raw_spec(costs=FILLED_IN), "Energy"),
        (with_own_costs("models", {"cloud": None}), "Energy"),
        (raw_spec(objective="Energy", costs={"cloud": 1}), "Energy"),
        (raw_spec(objective="Weights"), "Weights"),
        *[(raw_spec(costs={name: value}), "Weights") for name, value in FILLED_IN.items()],
        (raw_spec(costs=FILLED_IN | {"nodeStart": 1}), "Weights"),
        (raw_spec(costs=FILLED_IN | {"nodeStart": None}), "Weights"),
        (with_own_costs("edgeNodes", {"nodeOn": 1000}, costs=FILLED_IN), "Weights"),
        (with_own_costs("models", {"cloudPerRequest": 0}), "Weights"),
    ],
)
def test_energy_is_the_default_except_for_a_plan_that_sets_costs(raw, objective):
    spec = check_spec(raw | {"forecast": {"prometheus": {"query": "rps"}}})
    assert spec.objective == objective
    assert to_network(spec).energy == (spec.aim is not None) == (objective == "Energy")


def test_the_crd_fills_in_nothing_that_decides_the_objective():
    fields = plan_schema()["properties"]["spec"]["properties"]
    own = [fields[each]["items"]["properties"]["costs"] for each in ("edgeNodes", "models")]
    costs = [fields["costs"], *own]
    weights = [weight for each in costs for weight in each["properties"].values()]
    assert not any("default" in each for each in [fields["objective"], *costs, *weights])


def test_the_reference_gives_the_weights_that_are_used():
    described = plan_schema()["properties"]["spec"]["properties"]["costs"]["properties"]
    for name, value in FILLED_IN.items():
        assert described[name]["description"].endswith(f"Default: {value}.")
