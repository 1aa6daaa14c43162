"""Which Node an EdgeNode is for."""

import pytest

from edgewatt.cluster.machines.records import by_node

ASLEEP = {"sleep": {"power": "Off", "since": 0, "timeout": 600, "node": {"uid": "1"}}}
BOUND = {"nodeName": "one", "nodeLabel": "site"}


@pytest.mark.parametrize(
    ("spec", "status", "labels", "node"),
    [
        ({}, {}, ("quay", "harbor"), "two"),
        ({}, {}, ("harbor", "harbor"), None),
        ({"nodeName": "one"}, {}, ("quay", "harbor"), "one"),
        ({}, BOUND, ("quay", "harbor"), "one"),
        ({"nodeName": "two"}, BOUND, ("quay", "harbor"), "two"),
        # The machine that sleeps must be woken before the EdgeNode can move on.
        ({"nodeName": "two"}, BOUND | ASLEEP, ("quay", "harbor"), "one"),
        ({}, BOUND | {"nodeLabel": "another-operators"}, ("harbor", "quay"), None),
    ],
)
def test_a_label_binds_only_once_and_only_when_nothing_else_does(spec, status, labels, node):
    pairs = zip(("one", "two"), labels, strict=True)
    nodes = {name: {"metadata": {"labels": {"site": label}}} for name, label in pairs}
    item = {"metadata": {"name": "harbor"}, "spec": spec, "status": status}
    assert next(iter(by_node([item], nodes, "site")), None) == node
