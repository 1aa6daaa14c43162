"""The baselines do what docs/reports.md says of them."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.api.to_problem import to_network
from edgewatt.replay.balancer import NearestWithRoom
from edgewatt.replay.equal_harm import ON_THE_QUEUE, at_equal_harm, signals_for
from edgewatt.replay.reactive import Pace, Triggers
from edgewatt.replay.run import Replay, Setting, run
from edgewatt.replay.static import for_the_peak
from edgewatt.simulation.outcome import outcome
from edgewatt.simulation.trace import Trace
from tests import plans
from tests.fleets import dense, fleet, problem_of
from tests.unit.planning.feasibility import can_serve
from tests.unit.plans import spec

NODE_MINUTE = 70 * 60


def replayed(minutes, setting, size=1.0):
    """Three nodes, of which the second is the most efficient and the third the least."""
    raw = plans.spec(0, slot=900)
    for node, watts in zip(raw["edgeNodes"], (110, 100, 120), strict=True):
        node |= {"idleWatts": watts, "peakWatts": plans.PEAK_WATTS}
    loads = np.array([0.5] * 60 + minutes)[:, None, None] * NODE_MINUTE
    sizes = np.array([1] * 60 + [size] * len(minutes))[:, None]
    return run(Replay(check_spec(raw), Trace(0, 60, loads, sizes), 4), setting)


def test_the_autoscaler_tolerates_a_tenth_over_its_target():
    assert replayed([1.09] * 30, Setting("reactive")).power_cycles == 0
    assert replayed([1.11] * 30, Setting("reactive")).power_cycles == 1
    assert replayed([1.11] * 30, Setting("reactive", Triggers(0.8))).power_cycles == 0


def test_it_wakes_the_next_best_node_and_removes_it_after_its_two_delays():
    found = replayed([0.5] * 5 + [1.9] * 20 + [0.5] * 35, Setting("reactive"))
    assert found.on.tolist() == [[False, True, False], [True, True, False], [False, True, False]]
    _, woken, removed, _ = found.switch_times
    assert 0 < woken - 300 < 60
    assert 0 < removed - (1500 + 300 + 600) < 120
    assert (found.starts, found.power_cycles) == (1, 1)


@pytest.mark.parametrize(
    ("advice", "counts"),
    [
        ([20] * 5, [4, 8, 16, 20, 20]),
        ([3, 20, 20, 20], [3, 6, 12, 20]),
        ([20, 1, 1, 1], [4, 8, 16, 20]),  # the window keeps the advice, not what it was cut to
        ([3] + [1] * 21, [3] * 21 + [1]),
    ],
)
def test_an_hpa_with_no_behavior_goes_up_to_twice_its_count_or_to_four(advice, counts):
    pace, found = Pace(), [np.array([1])]
    for turn, wanted in enumerate(advice):
        found.append(pace.next_count(found[-1], np.array([wanted]), 15 * turn))
    assert np.concatenate(found[1:]).tolist() == counts


def test_on_the_queue_alone_it_waits_for_an_overload_and_forgets_it_after_five_minutes():
    assert replayed([1.4] * 60, ON_THE_QUEUE).power_cycles == 0, "98% of a node leaves no queue"
    found = replayed([1.5] * 60, ON_THE_QUEUE)
    assert found.on[1].all(), "one node's queue is that of many replicas"
    # A boot and a start, and later a start each time that the last queue has been forgotten.
    assert found.starts > 2 and found.overloaded_share > (300 + 120 + 120) / 3600
    steady = replayed([1.5] * 60, Setting("reactive"))
    assert steady.starts == 1 and steady.overloaded_share < found.overloaded_share


def test_with_both_triggers_it_follows_the_one_that_asks_for_more():
    alone, both, _ = signals_for(0.7)
    assert replayed([1.2] * 30, both).on.tolist() == replayed([1.2] * 30, alone).on.tolist()
    assert [replayed([1.9] * 30, each).power_cycles for each in (alone, both)] == [1, 2]


@pytest.mark.parametrize(("harm", "best"), [(0.5, "wild"), (0.01, "fair"), (0.0001, "safe")])
def test_equal_harm_is_the_cheapest_that_overloads_no_more_or_else_the_safest(harm, best):
    runs = {"wild": (0.2, 50), "fair": (0.01, 70), "dear": (0.005, 95), "safe": (0.001, 90)}
    figures = {k: SimpleNamespace(overloaded_share=o, joules=j) for k, (o, j) in runs.items()}
    assert at_equal_harm(runs, figures, harm) == best


@pytest.mark.parametrize("method", ["reactive", "static", "all-on"])
def test_to_a_baseline_requests_of_thrice_the_size_are_thrice_the_requests(method):
    larger, more = replayed([0.6] * 30, Setting(method), 3), replayed([1.8] * 30, Setting(method))
    assert larger.on.tolist() == more.on.tolist()
    assert larger.joules == pytest.approx(more.joules)
    assert larger.overloaded_share == pytest.approx(more.overloaded_share)


def test_all_on_spreads_the_load_over_every_machine():
    found = replayed([0.6] * 15, Setting("all-on"))
    assert found.on.tolist() == [[True] * 3]
    assert found.pressures == pytest.approx(0.7 * 0.6 / 3)
    assert found.joules == pytest.approx(900 * (330 + 0.14 * (3 * plans.PEAK_WATTS - 330)))


def test_static_carries_a_burst_within_the_whole_compute_and_never_switches():
    found = replayed([0.5] * 7 + [2.5] + [0.5] * 7, Setting("static"))
    assert found.on.tolist() == [[True, True, False]]
    assert found.overloaded_share == 0


def test_static_does_not_add_up_peaks_that_come_at_different_times():
    network, slots = to_network(spec()), np.zeros((2, 2, 2))
    slots[0, 0, 0], slots[1, 0, 1] = 60_000, 600_000
    assert for_the_peak(network, slots, slots[:0]).any(axis=0).sum() == 1
    assert for_the_peak(network, slots.sum(axis=0)[None], slots[:0]).any(axis=0).sum() == 2


@pytest.mark.parametrize("seed", range(3))
def test_no_set_of_nodes_that_idles_on_less_carries_every_slot(seed):
    problem = problem_of(fleet(seed, nodes=6, models=3, slots=6, load=0.4))
    network, demand = problem.network, problem.demand
    replicas = for_the_peak(network, demand, demand[:0])
    assert all(can_serve(network, slot / 0.71, replicas) for slot in demand)
    peak = (demand.sum(axis=1) @ network.work).max() / 900
    least = min(
        network.idle_watts @ on
        for on in itertools.product([0, 1], repeat=6)
        if 0.7 * network.size @ on >= peak
    )
    assert network.idle_watts @ replicas.any(axis=0) <= 1.1 * least


def test_requests_go_to_the_nearest_replica_with_room_and_then_to_the_cloud():
    network, ready = to_network(spec()), np.ones((2, 2), np.int64)

    def split(rate):
        found = NearestWithRoom(network, np.array([True, False]))(
            np.array([[rate, 0], [0, 0]]), ready
        )
        return [*dense(found.share)[0, 0] * rate, found.cloud_share[0, 0] * rate]

    assert split(50.0) == pytest.approx([50, 0, 0])
    assert split(100.0) == pytest.approx([70, 30, 0])
    assert split(180.0) == pytest.approx([90, 90, 0], abs=1)
    assert split(250.0) == pytest.approx([100, 100, 50], abs=1)


@pytest.mark.parametrize("seed", range(20))
def test_the_balancer_overloads_nothing_if_any_routing_would_not(seed):
    problem, draw = problem_of(fleet(seed, slots=1, cards=seed % 2)), np.random.default_rng(seed)
    network, demand = problem.network, problem.demand[0]
    ready = (draw.random(network.allowed.shape) < 0.5).astype(np.int64)
    ready[:, draw.choice(9, 2, replace=False)] = 1
    low, high = 0.0, 20.0
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if can_serve(network, demand * middle, ready) else (low, middle)
    rates = 0.95 * low * demand / 900
    split = NearestWithRoom(network, np.zeros(5, bool))(rates, ready)
    assert low > 0
    assert not outcome(network, rates, split, ready, ready.any(axis=0)).fates.overloaded.any()
