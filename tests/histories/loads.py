"""Once settled, the published weights load no replica beyond what was planned.

It plays the gateway and the Services itself, and compares requests, so it needs no capacity.
"""

from collections import Counter

from pytest import approx

from edgewatt.core.terms import CLOUD, Pair
from tests.histories import truth
from tests.histories.rest import last_solved

RULE_SIZE = 16
# Whole weights may move a thousandth of a narrow route. On a wide one that could be a fifth of a
# replica's requests, so there the allowance is a part of the replica's own.
OF_A_NARROW_ROUTE, OF_A_REPLICA = 0.001, 0.016


def no_replica_has_more_than_planned(world, tenant):
    """Returns the most back ends that any route has."""
    desired, published = last_solved(world, tenant)[1].desired, tenant.gateway.published
    # The guard's shifts are meant to differ, and so is what is planned for a missing cloud.
    apart = {model.name for model in tenant.status.models if model.shifted}
    apart |= {model for (_, model), split in desired.shares.items() if CLOUD in split} - {
        model.name for model in tenant.spec.models if model.cloud_backend
    }
    allowed, sent, widest = Counter(), Counter(), 0
    for route, rate in desired.rates.items():
        real, planned = _as_split(tenant, published.rule(route)), desired.shares.get(route, {})
        shown = published.shares[route]
        assert shown == approx(real), "the shares that are shown are not those that result"
        widest = max(widest, len(real))
        for node in () if route[1] in apart else (real.keys() | planned.keys()) - {CLOUD}:
            share = planned.get(node, 0)
            rounding = OF_A_REPLICA * share if len(planned) > RULE_SIZE else OF_A_NARROW_ROUTE
            allowed[Pair(route[1], node)] += rate * (share + rounding)
            sent[Pair(route[1], node)] += rate * real.get(node, 0)
    for pair, rate in (+sent).items():
        has, may = rate / truth.ready(tenant, pair), allowed[pair] / desired.counts.get(pair, 1)
        assert has <= may, f"a replica has more requests than were planned: {pair}, {has / may:.2f}"
    return widest


def _as_split(tenant, rule):
    """By node. A gateway goes by the weights, and each Service gives its pods equal parts."""
    assert len(rule) <= RULE_SIZE, "a rule has more back ends than a gateway takes"
    split = Counter()
    for back_end, weight in rule.items():
        if isinstance(back_end, Pair):
            nodes = [back_end.node]
        else:
            nodes = [pair.node for pair in back_end for _ in range(truth.ready(tenant, pair))]
        for node in nodes:
            split[node] += weight / sum(rule.values()) / len(nodes)
    return dict(split)
