"""A plan may give measured rates in place of giga-operations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.api.checks import InvalidPlan, check_spec
from edgewatt.api.to_problem import to_demand, to_network
from edgewatt.planning.one_step import plan_slots
from edgewatt.planning.problem import Problem
from tests.unit.plans import raw_spec


def measured(*rates, nodes=({}, {}), **fields):
    """The nodes are harbor, market and then n2, n3; `rates` are each model's, by node."""
    raw = raw_spec(**fields)
    names = ["harbor", "market", "n2", "n3"]
    raw["edgeNodes"] = [{"name": names[j], "gpuMemoryMB": 16000} | n for j, n in enumerate(nodes)]
    for model, by_node in zip(raw["models"], rates, strict=False):
        del model["gopPerRequest"]
        model["capacity"] = [{"node": n, "requestsPerSecond": r} for n, r in by_node.items()]
    return raw


def rates_in(raw):
    """What each node can do of each model alone."""
    network = to_network(check_spec(raw))
    return (network.gops / network.gop_per_request[:, None]).round(6).tolist()


def test_nodes_are_alike_unless_something_says_otherwise():
    assert rates_in(measured({"harbor": 80}, {"market": 5})) == [[80, 80], [5, 5]]


def test_one_model_on_two_kinds_of_gpu_gives_the_ratio_for_all():
    nodes = [{"gpuType": kind} for kind in ("T4", "L4", "L4", "T4")]
    raw = measured({"n3": 10}, {"harbor": 80, "market": 200}, nodes=nodes)
    assert rates_in(raw) == [[10, 25, 25, 10], [80, 200, 200, 80]]


def test_it_goes_with_gops_and_with_other_models_gop_per_request():
    raw = measured({"market": 30}, nodes=[{"gops": 1000}, {"gops": 3000}])
    assert rates_in(raw) == [[10, 30], [1000, 3000]]


def test_it_is_one_replicas_however_many_cards_that_has():
    raw = measured({"harbor": 50}, {"harbor": 8}, nodes=[{"cards": 4}, {"cards": 2}])
    two = {"limits": {"nvidia.com/gpu": 2}}
    raw["models"][1]["template"]["spec"]["containers"][0]["resources"] = two
    assert rates_in(raw) == [[200, 100], [16, 8]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(
        st.dictionaries(
            st.sampled_from(["harbor", "market", "n2", "n3"]), st.integers(1, 999), min_size=1
        ),
        min_size=2,
        max_size=2,
    )
)
def test_no_replica_is_taken_to_be_faster_than_it_was_measured(rates):
    found = rates_in(measured(*rates, nodes=[{}] * 4))
    for by_node, row in zip(rates, found, strict=True):
        parts = [row[["harbor", "market", "n2", "n3"].index(n)] / r for n, r in by_node.items()]
        assert max(parts) == pytest.approx(1, rel=1e-4)


def test_the_plan_sends_a_replica_no_more_than_the_limit_of_its_rate():
    demand = [{"baseStation": "quay", "model": "detector", "requests": [900 * 13, 900 * 15]}]
    forecast = {"start": "2026-01-01T00:00:00Z", "demand": demand}
    spec = check_spec(
        measured({"harbor": 20}, {"harbor": 9}, objective="Energy", forecast=forecast)
    )
    plans = plan_slots(Problem(to_network(spec), to_demand(spec, spec.forecast.demand)))
    assert [np.count_nonzero(plan.placement.node_on) for plan in plans] == [1, 2]


@pytest.mark.parametrize(
    ("raw", "fault"),
    [
        (measured({"harbour": 1}, {"harbor": 1}), r'capacity\[0\].node: "harbour" .*"harbor"'),
        (measured({"harbor": 1}), r"edgeNodes\[0\].gops: is required, unless every model"),
        (measured({"harbor": 0}, {"harbor": 1}), "requestsPerSecond: 0 must be above 0"),
        (
            measured({"harbor": 1}, {"market": 1}, nodes=[{"gpuType": "T4"}, {"gpuType": "L4"}]),
            r"edgeNodes\[1\]: nothing says how fast market is beside harbor",
        ),
    ],
)
def test_faults(raw, fault):
    with pytest.raises(InvalidPlan, match=fault):
        check_spec(raw)


def test_a_model_has_one_or_the_other():
    raw = measured({"harbor": 1}, nodes=[{"gops": 1}] * 2)
    raw["models"][0]["gopPerRequest"] = raw["models"][1].pop("gopPerRequest")
    with pytest.raises(
        InvalidPlan, match=r"(?s)\[0\]: takes only one.*\[1\].gopPerRequest: is req"
    ):
        check_spec(raw)
