"""Random slots that bend every field of a problem, and a check of a plan against all its rules."""

from dataclasses import replace

import numpy as np
import pytest

from edgewatt.paper.generate import SHAPES, random_problem
from edgewatt.planning.cost import score
from edgewatt.planning.node_rules import node_rules
from edgewatt.planning.problem import History, Policy
from tests.fleets import dense

SLACK = 1e-5


def awkward_slot(seed, *, stations=(1, 6), nodes=(1, 6), models=(1, 5)):
    """A problem and a history. Sizes are drawn from the given ranges."""
    draw = np.random.default_rng(seed)
    size = {"stations": stations, "nodes": nodes, "models": models}
    size = {name: int(draw.integers(low, high + 1)) for name, (low, high) in size.items()}
    shapes = draw.choice(list(SHAPES), draw.integers(1, 4))
    problem = random_problem(*shapes, seed=seed, slots=1, requests=(0, 3000), **size)
    network, grid = problem.network, problem.network.allowed.shape
    bends = {
        "allowed": draw.random(grid) < 0.8,
        "min_replicas": draw.integers(0, 3, grid[0]),
        "gop_per_request": np.round(10 ** draw.uniform(0, 2.8, grid[0])),
        "model_memory_mb": network.model_memory_mb * draw.uniform(0.2, 1.3, grid[0])[:, None],
        "input_mb": 10 ** draw.uniform(0, 3.7, grid[0]),
        "target_ms": draw.uniform(5, 130, grid[0]),
        "node_start_cost": draw.uniform(0, 2000, grid[1]),
        "cloud_cost": draw.choice([0.0, 20.0, 2000.0], grid[0]),
        "cloud_request_cost": draw.uniform(0, 0.5, grid[0]),
        "latency_cost": draw.choice([0.0, 1.0, 5000.0], grid[0]),
        "loaded_cost": float(draw.choice([0, 40])),
    }
    network = replace(network, **{name: to for name, to in bends.items() if draw.random() < 0.3})
    if draw.random() < 0.25:
        need = draw.integers(0, 3, (2, *grid)).astype(float)
        room = draw.choice([2, 3, 5, np.inf], (2, grid[1]))
        network = replace(network, share_need=need, share_room=room)

    policy = Policy()
    if draw.random() < 0.4:
        on, off, cap = (int(value) for value in draw.integers(0, 4, 3))
        policy = Policy(draw.choice([1, 1.3]), on, off, None if cap == 3 else cap)
    was_on = draw.random(grid[1]) < 0.5
    loaded = was_on & (draw.random(grid) < 0.6)
    history = History(loaded.astype(np.int64), was_on, draw.choice([1, 2, np.inf], grid[1]))
    return replace(problem, network=network, policy=policy), history


def assert_sound(problem, history, plan):
    """The plan meets every constraint and rule, and costs what it says."""
    network, placement = problem.network, plan.placement
    demand = problem.demand[0] * problem.policy.headroom
    on, loaded, share = placement.node_on, placement.loaded, dense(placement.share)
    scored = score(network, demand, placement, history)
    assert plan.objective == pytest.approx(scored.cost.total, rel=1e-9, abs=1e-6)
    assert 0 <= plan.bound <= plan.objective

    shares = np.concatenate([share, placement.cloud_share[:, :, None]], axis=2)
    assert shares.sum(axis=2) == pytest.approx((demand > 0) * 1.0)
    assert ((shares == 0) | (shares >= 1e-6)).all()
    assert not share[:, ~loaded].any()
    assert not share.transpose(0, 2, 1)[np.isinf(network.edge_ms)].any()
    assert not (loaded & ~(network.allowed & on)).any()
    assert (loaded.sum(axis=1) >= network.min_replicas).all()
    assert (scored.utilization <= network.compute_limit + SLACK).all()
    weights = (network.model_memory_mb * loaded).sum(axis=0) / network.node_memory_mb
    inputs = np.einsum("isj,is,s->j", share, demand, network.input_mb) / network.slot_seconds
    assert (weights <= network.model_memory_limit + SLACK).all()
    assert (weights + inputs / network.node_memory_mb <= network.total_memory_limit + SLACK).all()
    assert ((network.share_need * loaded).sum(axis=1) <= network.share_room).all()

    rules = node_rules(network, problem.policy, history)
    going_off = (rules.running & ~on).sum()
    assert on[rules.stay_on].all()
    assert not on[rules.stay_off].any()
    assert going_off <= rules.max_off
    idle = on & ~loaded.any(axis=0) & ~rules.stay_on & (True if plan.kept is None else ~plan.kept)
    assert not idle.any() or going_off == rules.max_off
    needless = loaded & ~share.any(axis=0) & (loaded.sum(axis=1) > network.min_replicas)[:, None]
    assert not needless.any()
