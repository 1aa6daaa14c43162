"""What the core takes the scheduler to allow."""

import pytest

from edgewatt.api.checks import check_spec
from edgewatt.api.constraints import model_constraints
from edgewatt.core.observed import Node, Taint
from edgewatt.core.scheduling import bar_of
from tests import plans

GPU = "nvidia.com/gpu"
LABELS = {"zone": "a", "cards": "4"}


def verdict(taints=(), asleep=False, **pod):
    model = plans.model()
    model["template"]["spec"] |= pod
    constraints = model_constraints(check_spec(plans.spec(0, models=[model])).models[0], GPU)
    bar = bar_of(Node("gpu-1", "harbor", labels=LABELS, taints=taints), constraints, asleep)
    return bar and ("evicted" if bar.evicts else "barred")


@pytest.mark.parametrize(
    ("taint", "toleration", "expected"),
    [
        (("team", "NoSchedule"), {}, "barred"),
        (("team", "NoExecute"), {}, "evicted"),
        (("team", "PreferNoSchedule"), {}, None),
        ((GPU, "NoSchedule", "present"), {}, None),
        (("node.kubernetes.io/memory-pressure", "NoSchedule"), {}, "evicted"),
        (("team", "NoSchedule", "a"), {"key": "team", "value": "a"}, None),
        (("team", "NoSchedule", "a"), {"key": "team", "value": "b"}, "barred"),
        (("team", "NoExecute", "a"), {"operator": "Exists"}, None),
        (("team", "NoExecute"), {"key": "team", "effect": "NoSchedule"}, "evicted"),
        (("team", "NoExecute"), {"key": "team", "tolerationSeconds": 60}, "evicted"),
        (("tier", "NoSchedule", "3"), {"key": "tier", "operator": "Gt", "value": "2"}, None),
    ],
)
def test_taints(taint, toleration, expected):
    assert verdict([Taint(*taint)], tolerations=[toleration] * bool(toleration)) == expected


@pytest.mark.parametrize(
    "key", ["node.cilium.io/agent-not-ready", "node.cloudprovider.kubernetes.io/shutdown"]
)
def test_a_sleeper_is_not_judged_by_the_taints_of_its_sleep(key):
    taints = [Taint(key, "NoSchedule"), Taint("node.kubernetes.io/unreachable", "NoExecute")]
    assert (verdict(taints, asleep=True), verdict(taints)) == (None, "barred")


def term(key, operator, *values, part="matchExpressions"):
    return {part: [{"key": key, "operator": operator, "values": list(values)}]}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([term("zone", "In", "a", "b")], None),
        ([term("zone", "NotIn", "a")], "barred"),
        ([term("rack", "NotIn", "a")], None),
        ([term("rack", "Exists"), term("cards", "Gt", "2")], None),
        ([term("cards", "Lt", "2"), term("zone", "DoesNotExist")], "barred"),
        ([term("metadata.name", "In", "gpu-2", part="matchFields")], "barred"),
        ([{}], "barred"),
        ([term("zone", "Within")], None),  # the API server refuses it, and says why
    ],
)
def test_node_affinity(terms, expected):
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
    assert verdict(affinity={"nodeAffinity": required}) == expected


def test_node_selector():
    assert [verdict(nodeSelector={"zone": zone}) for zone in "ab"] == [None, "barred"]
