"""A plan may give measured rates in place of giga-operations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.api.checks import InvalidPlan, check_spec
from edgewatt.api.to_problem import to_demand, to_network
from edgewatt.paper.planner import one_step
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
    return network.node_rate.round(6).tolist()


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
def test_what_was_measured_is_used_as_measured_in_any_order(rates):
    raw = measured(*rates, nodes=[{}] * 4)
    found = rates_in(raw)
    for by_node, row in zip(rates, found, strict=True):
        assert {n: row[["harbor", "market", "n2", "n3"].index(n)] for n in by_node} == by_node
    for items in (raw["edgeNodes"], raw["models"], *(m["capacity"] for m in raw["models"])):
        items.reverse()
    assert np.allclose(np.flip(rates_in(raw)), found)


def by_type(*entries, types=("H100", "L4"), **model):
    """The first model has these entries, and the second has a rate on every type."""
    raw = measured({}, {}, nodes=[{"gpuType": kind, "cards": 4} for kind in types])
    raw["models"][0] |= {"capacity": list(entries), **model}
    raw["models"][1]["capacity"] = [
        {"gpuType": kind, "requestsPerSecond": rate} for kind, rate in (("H100", 60), ("L4", 20))
    ]
    return raw


ON_H100 = {"gpuType": "H100", "requestsPerSecond": 9}


def test_only_a_rate_that_was_not_measured_is_inferred():
    network = to_network(check_spec(by_type(ON_H100, types=("H100", "L4", "H100"))))
    assert network.rate.tolist() == [[9, 3, 9], [60, 20, 60]]
    assert network.inferred.tolist() == [[False, True, False], [False, False, False]]


def test_a_type_with_no_figure_and_none_to_infer_it_by_gets_no_replica():
    network = to_network(check_spec(by_type(ON_H100, types=("H100", "Orin"))))
    assert network.allowed.tolist() == [[True, False], [True, False]]


def test_a_figure_outlives_the_nodes_of_its_type():
    raw = by_type(ON_H100, {"gpuType": "L4", "requestsPerSecond": 2}, types=("L4", "L4"))
    assert to_network(check_spec(raw)).rate[0].tolist() == [2, 2]


def test_a_nodes_own_entry_goes_before_its_types():
    raw = by_type(ON_H100, {"node": "market", "requestsPerSecond": 5}, types=("H100",) * 3)
    assert to_network(check_spec(raw)).rate[0].tolist() == [9, 5, 9]


def test_a_model_takes_other_cards_and_memory_on_each_type():
    entries = (
        ON_H100 | {"gpus": 2, "memoryMB": 30_000},
        {"gpuType": "L4", "requestsPerSecond": 2, "gpus": 4},
    )
    network = to_network(check_spec(by_type(*entries, memoryMB=60_000)))
    assert network.rate[0].tolist() == [9, 2]
    assert network.most_replicas[0].tolist() == [2, 1]
    assert network.model_memory_mb[0].tolist() == [30_000, 60_000]


def point(rate):
    return {"requestsPerSecond": rate, "watts": 100}


@pytest.mark.parametrize(
    ("entries", "fault"),
    [
        ([{"requestsPerSecond": 1}], "takes one of gpuType and node, but has neither"),
        ([ON_H100 | {"node": "harbor"}], "takes one of gpuType and node, but has both"),
        ([ON_H100, ON_H100], r"capacity\[1\].gpuType: .* is a duplicate"),
        ([ON_H100 | {"gpuType": "h100"}], r"is for no gpuType that an edge node has \(H100, L4\)"),
        ([ON_H100 | {"power": [point(1), point(2)]}], "needs a point at 0"),
        ([ON_H100 | {"power": [point(0), point(2), point(2)]}], "several points at 2"),
        ([ON_H100 | {"memoryMB": 99_000}], r"capacity\[\].memoryMB: 99000 fits on no edge node"),
        ([ON_H100 | {"templatePatch": {"spec": {"containers": [{}]}}}], r"\[0\].name: is required"),
        ([ON_H100 | {"templatePatch": {"spec": {"$retainKeys": []}}}], "the only directives"),
        ([ON_H100 | {"templatePatch": {"spec": {"nodeName": "a"}}}], "nodeName: must be unset"),
    ],
)
def test_faults_of_an_entry(entries, fault):
    types = ("H100", "H100") if "memoryMB" in entries[0] else ("H100", "L4")
    with pytest.raises(InvalidPlan, match=fault):
        check_spec(by_type(*entries, types=types))


def test_the_plan_sends_a_replica_no_more_than_the_limit_of_its_rate():
    demand = [{"baseStation": "quay", "model": "detector", "requests": [900 * 13, 900 * 15]}]
    forecast = {"start": "2026-01-01T00:00:00Z", "demand": demand}
    spec = check_spec(
        measured({"harbor": 20}, {"harbor": 9}, objective="Energy", forecast=forecast)
    )
    plans = one_step.plan_slots(Problem(to_network(spec), to_demand(spec, spec.forecast.demand)))
    assert [np.count_nonzero(plan.placement.node_on) for plan in plans] == [1, 2]


@pytest.mark.parametrize(
    ("raw", "fault"),
    [
        (measured({"harbour": 1}, {"harbor": 1}), r'capacity\[0\].node: "harbour" .*"harbor"'),
        (measured({"harbor": 1}), r"edgeNodes\[0\].gops: is required, unless every model"),
        (measured({"harbor": 0}, {"harbor": 1}), "requestsPerSecond: 0 must be above 0"),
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
