"""Giving back a Node that carries the marks of a plan which no longer wants it.

It works from the marks alone, so it also frees the Nodes of a plan that was deleted by force, or
while the operator was down, and those that have lost their edge-node label.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from edgewatt.core.assess.maintenance import maintenance_sign
from edgewatt.core.assessed import EdgeNode
from edgewatt.core.observed import Node, PowerReading, StoredPlan
from edgewatt.core.plan import Plan
from edgewatt.core.rollout.power import node_step
from edgewatt.core.steps import Mark, SetPower
from edgewatt.core.terms import UNMARKED

RELEASE_POLL_SECONDS = 2


class Release(NamedTuple):
    node: Node
    step: Mark | SetPower | None
    waiting: str  # why the Node is not free once the step is taken; empty if it is

    @property
    def poll(self) -> bool:
        """Whether its power is to be read."""
        return self.node.marks.power is not None


def kept_nodes(plan: Plan | None, stored: StoredPlan) -> frozenset[str]:
    """The edge nodes that a plan still has. An edit that is not acted on takes none away."""
    if stored.deleting:
        return frozenset()
    return stored.edge_nodes.union(plan.resources if plan and not stored.suspend else stored.held)


def releases(
    marked: Iterable[Node], kept: Mapping[str, frozenset[str]], now: float
) -> Iterator[Release]:
    """`kept` has the `kept_nodes` of every plan that exists."""
    for node in marked:
        if node.marks == UNMARKED:
            yield Release(node, Mark(node.name, UNMARKED), "")  # only the record is left
        elif node.edge_node not in kept.get(node.marked_by or "", ()):
            yield _release(node, now)


def _release(node: Node, now: float) -> Release:
    reading = node.reading if node.marks.power else PowerReading(None)
    edge = EdgeNode(
        node.edge_node or "",
        node,
        healthy=node.ready,
        marks=node.marks,
        power=reading.power,
        power_timeout=node.marked_timeout,
    )
    step = node_step(edge, "Release", now)
    free = isinstance(step, Mark) and step.marks == UNMARKED
    if isinstance(step, Mark) and free and maintenance_sign(node):
        step = replace(step, leave_cordon=True)
    return Release(node, step, "" if free else reading.problem or "it is being powered on")
