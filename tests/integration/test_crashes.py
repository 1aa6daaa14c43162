"""`kill -9` at each kind of step: after the API server has the write, before the operator knows."""

from contextlib import contextmanager

import pytest

from edgewatt.api.base import TAINT
from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import (
    marked,
    node_is,
    route_shares,
    settles,
    shares,
)
from tests.plans import MODEL, NODES, STATION


def _kind_of_step(call):
    """What a write does."""
    plural, body = call.path.split("/")[-2], call.body
    if plural == "placementplans":
        return "finalizer"
    if plural == "nodes":
        taints = body["spec"]["taints"] or []
        return next((f"taint {t['value']}" for t in taints if t["key"] == TAINT), "open")
    if "/edgenodes/" in call.path and call.path.endswith("/status"):
        return f"mark {body[-1]['value'].get('sleep', {}).get('power')}"
    if plural == "baremetalhosts":
        return "power on" if body["spec"]["online"] else "power off"
    # A new operator applies what runs once more, so a replica's steps go by their node.
    node = next((node for node in NODES if f"-{node}-" in call.path), None)
    if plural == "deployments" and "replicas" in body.get("spec", {}):
        return f"start on {node}" if body["spec"]["replicas"] else f"stop on {node}"
    return {"services": f"service on {node}", "httproutes": "weights"}.get(plural)


class Crasher:
    """Kills the operator at given steps, and each time starts another in its place."""

    def __init__(self, site, proxy):
        self._site, self._proxy = site, proxy
        self._steps, self._then = set(), set()
        self._start()
        proxy.after_write = self._crash

    @contextmanager
    def at_each_of(self, *steps, then=()):
        """The block makes the change that leads to these steps.

        Those of `then` count only after the others, since their kind is also written sooner.
        """
        self._steps, self._then = set(steps), set(then)
        yield

        def crashed_or_done():
            alive = self._operator.exit_code is None
            assert not (alive and self._steps), f"these steps never came: {self._steps}"

        while self._steps or self._operator.exit_code is not None:
            eventually(crashed_or_done)
            if self._operator.exit_code is not None:
                self._start()

    def _start(self):
        # Waiting out the dead leader's Lease is test_leader.py's subject, not this one's.
        self._site.cluster.api(self._site.operator_namespace).delete("leases", "edgewatt")
        self._operator = self._site.installation.start(server=self._proxy.address)

    def _crash(self, call):
        if (step := _kind_of_step(call)) in self._steps:
            self._operator.kill()
            if left := self._steps - {step}:
                self._steps = left
            else:
                self._steps, self._then = self._then, set()


def _spec(*nodes):
    """A plan that has its one replica on the first of the nodes."""
    return plans.spec(0.5, nodes=nodes, **plans.POWER_OFF)


@pytest.fixture
def crasher(site, safety, metal3, proxy):
    metal3.add(*NODES[:2])
    return Crasher(site, proxy)


def test_at_each_step_of_moving_a_replica_to_a_sleeping_node(site, metal3, crasher):
    site.apply(_spec("harbor", "market"))
    settles(site, "harbor")
    node_is(site, "market", "Off")

    waking = ("mark Waking", "power on", "taint reserved", "service on market", "start on market")
    stopping = ("weights", "stop on harbor", "taint idle", "mark Off", "taint asleep", "power off")
    with crasher.at_each_of(*waking, then=stopping):
        site.apply(_spec("market", "harbor"))

    settles(site, "market", cordoned=["harbor"])
    node_is(site, "harbor", "Off")
    assert route_shares(site) == shares(site) == {(STATION, MODEL): {"market": 1}}
    assert metal3.switched == [("market", False), ("market", True), ("harbor", False)]


def test_at_each_step_of_taking_a_plan_on_and_of_giving_its_nodes_back(site, metal3, crasher):
    with crasher.at_each_of("finalizer"):
        site.apply(_spec("harbor", "market"))
    node_is(site, "market", "Off")

    with crasher.at_each_of("mark Waking", "power on", "open", "finalizer"):
        site.api.delete("placementplans", "plan")
    assert site.api.get("placementplans", "plan") is None
    eventually(lambda: metal3.off() == set())
    assert site.cordoned() == marked(site) == set()
