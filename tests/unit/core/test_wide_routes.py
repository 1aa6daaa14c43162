"""A route with more back ends than a rule takes: its groups, and the shares that result."""

from random import Random

import pytest
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.core.rollout import groups, whole_weights
from edgewatt.core.terms import CLOUD, Pair, Routing, groups_in, members
from edgewatt.simulation.machine import Machine
from tests import plans
from tests.histories import loads, rest
from tests.histories.scenario import EPOCH, GPU
from tests.histories.world import World
from tests.plans import MODEL, STATION

ROUTE = STATION, MODEL
NODES = [f"n{rank:02}" for rank in range(26)]


def routed(shares, pods=None, ports=None):
    """The three are by node."""
    pods, ports = ({Pair(MODEL, n): v for n, v in (each or {}).items()} for each in (pods, ports))
    return groups.grouped(Routing({ROUTE: whole_weights.whole_weights(shares)}), pods, ports)


def test_16_back_ends_need_no_group_whatever_a_solver_leaves_beside_them():
    routing = routed(dict.fromkeys(NODES[:16], 1 / 16) | {CLOUD: 0, NODES[16]: 1e-12})
    assert routing.rule(ROUTE) == {Pair(MODEL, n): 63 if n < "n08" else 62 for n in NODES[:16]}


def test_full_pods_are_one_group_and_the_cloud_is_never_in_one():
    pods = {name: 1 + rank % 3 for rank, name in enumerate(NODES[:20])}
    routing = routed(pods | {"spare": 0.5, CLOUD: 1}, pods)
    full = frozenset(Pair(MODEL, name) for name in pods)
    assert routing.rule(ROUTE) == {full: 999, Pair(MODEL, "spare"): 12, Pair(MODEL, CLOUD): 25}


def test_pods_with_other_ports_are_in_another_group():
    ports = {name: (8000 + (name < "n10"), None) for name in NODES}
    found = groups_in(routed(dict.fromkeys(NODES, 1), ports=ports).rules.values())
    assert sorted(sorted(pair.node for pair in group) for group in found) == [
        NODES[:10],
        NODES[10:],
    ]


@pytest.mark.parametrize("count", [17, 26, 200, 1000])
@pytest.mark.parametrize("uneven", [1, 15, 1000])
def test_any_shares_fit_a_rule_and_none_grows_by_over_a_hundredth(count, uneven):
    random = Random(count)
    pods = {f"n{j}": random.randint(1, 4) for j in range(count)}
    shares = {
        name: n * 100 ** -(random.random() * (j < uneven))
        for j, (name, n) in enumerate(pods.items())
    }
    routing = routed(shares, pods)
    rule, real = routing.rule(ROUTE), dict.fromkeys(shares, 0)
    assert len(rule) <= 16
    assert all(isinstance(weight, int) and 0 < weight <= 999 for weight in rule.values())
    for back_end, weight in rule.items():
        per_pod = weight / sum(rule.values()) / sum(pods[p.node] for p in members(back_end))
        for pair in members(back_end):
            real[pair.node] += per_pod * pods[pair.node]
    assert routing.shares[ROUTE] == approx({name: share for name, share in real.items() if share})
    assert max(real[name] / shares[name] for name in shares) * sum(shares.values()) < 1.01


def test_a_renamed_models_replicas_are_grouped_with_its_own():
    pairs = {Pair("old" if name < "n20" else MODEL, name): 1000 / 26 for name in NODES}
    routing = groups.grouped(Routing({ROUTE: {}}, {ROUTE: pairs}), {}, {})
    assert routing.rule(ROUTE) == {frozenset(pairs): 999}
    assert routing.by_path(ROUTE) == approx(pairs)


def settled():
    """Demand for 25.5 nodes at one station."""
    world = World([Machine(name, name, {GPU: 4}) for name in NODES], 3600)
    raw = plans.spec(*[25.5] * 8, slot=3600, start=EPOCH, nodes=NODES, rollout={})
    tenant = world.apply(check_spec(raw))
    world.run(600)
    return world, tenant


def test_26_nodes_serve_one_station_and_none_is_overloaded():
    world, tenant = settled()
    assert loads.no_replica_has_more_than_planned(world, tenant) == 26
    assert rest.has_reached_the_plan(world, tenant) == "Serving"
    assert rest.condition(tenant, "Degraded") is None


def test_the_histories_rule_catches_a_route_that_is_cut_to_16(monkeypatch):
    world, tenant = settled()
    cut = whole_weights.largest(tenant.gateway.published.weights[ROUTE])
    monkeypatch.setattr(tenant.gateway, "published", Routing({ROUTE: cut}))
    with pytest.raises(AssertionError, match="more requests than were planned"):
        loads.no_replica_has_more_than_planned(world, tenant)
