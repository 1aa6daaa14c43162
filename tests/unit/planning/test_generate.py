import numpy as np
import pytest

from edgewatt.paper import generate
from edgewatt.planning.packing import can_pack


def test_network_1_is_the_papers():
    problem = generate.table_iv(1)
    assert problem.demand.shape == (96, 10, 5)
    assert problem.demand[:4, 0, 0].tolist() == [571, 428, 578, 206]
    assert problem.network.edge_ms[9].tolist() == [12, 32, 35, 49, 14]
    assert problem.network.gops.tolist() == [10784, 10258, 13882, 12689, 10257]
    assert problem.network.models == ("video-0", "video-1", "compute-2", "ar-3", "vehicular-4")


@pytest.mark.parametrize("shapes", [*zip(generate.SHAPES), tuple(generate.SHAPES)])
@pytest.mark.parametrize(("nodes", "models"), [(1, 1), (2, 9), (7, 6)])
def test_every_shape_has_a_plan(shapes, nodes, models):
    for seed in range(3):
        problem = generate.random_problem(*shapes, seed=seed, nodes=nodes, models=models, slots=2)
        assert can_pack(problem.network, np.ones(nodes, bool))


AWKWARD = {
    "replicas": lambda p: set(p.network.min_replicas) == {2, 3, 4},
    "unequal-nodes": lambda p: np.ptp(p.network.node_on_cost) * np.ptp(p.network.node_memory_mb),
    "tight-memory": lambda p: 0.7 * p.network.node_memory_mb.max() < 5 * 1100,
    "few-shares": lambda p: p.network.share_room.max() <= 4,
    "busy-stations": lambda p: p.demand.sum(axis=(0, 2)).max() > p.demand.sum() / 2,
    "swings": lambda p: p.demand.sum(axis=(1, 2)).max() > 100 * p.demand.sum(axis=(1, 2)).min(),
    "unreachable": lambda p: np.isinf(p.network.edge_ms).any(),
    "zero-demand": lambda p: not p.demand.any(axis=(1, 2)).all(),
    "overload": lambda p: (
        p.demand[0].sum(0) @ p.network.gop_per_request > 900 * sum(p.network.gops)
    ),
    "costly-downloads": lambda p: p.network.download_cost >= 100,
}


@pytest.mark.parametrize("shape", sorted(generate.SHAPES.keys() - {"plain"}))
def test_a_shape_is_as_awkward_as_its_name(shape):
    assert AWKWARD[shape](generate.random_problem(shape, models=10))
    assert not AWKWARD[shape](generate.random_problem(models=10))


def test_a_seed_names_a_network():
    first, again, other = (generate.random_problem("swings", seed=n).demand for n in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_in_the_scale_case_each_station_reaches_ten_nodes():
    problem = generate.scale_problem()
    assert problem.demand.shape == (1, 250, 50)
    assert np.isfinite(problem.network.edge_ms).sum(axis=1).tolist() == [10] * 250


@pytest.mark.parametrize("stations", [1, 3, 9, 20])
def test_a_split_loses_no_request(stations):
    totals = np.random.default_rng(0).uniform(0, 1000, (30, 4))
    assert generate.split_over_stations(totals, stations).sum(axis=1) == pytest.approx(totals)


def test_a_split_has_busy_and_moderate_stations():
    shares = generate.split_over_stations(np.ones((300, 1)), 100)[:, :, 0]
    groups = set()
    for slot in shares:
        values, counts = np.unique(slot.round(12), return_counts=True)
        by_part = dict(zip((values * counts).round(6).tolist(), counts.tolist(), strict=True))
        assert by_part.keys() in ({0.6, 0.3, 0.1}, {0.9, 0.1})  # 0.6 / 4 is 0.3 / 2
        groups.add((by_part.get(0.6, 3), by_part.get(0.3, 1)))
    assert {busy for busy, _ in groups} == set(range(3, 9))
    assert {moderate for _, moderate in groups} == set(range(1, 9))


def test_ten_functions_drive_two_models_each_the_busiest_first():
    problem = generate.trace_problem(np.tile(np.arange(1.0, 11), (3, 1)))
    assert problem.demand[0].sum(axis=0) == pytest.approx([*range(10, 0, -1)] * 2)
    assert problem.network.min_replicas.tolist() == [1] * 5 + [2] * 10 + [1] * 5
    assert problem.network.gops.tolist() == [22_000] * 5
