"""Gives back Nodes that carry the marks of a plan which no longer wants them.

It works from the marks alone, so it also frees the Nodes of a plan that was deleted by force, or
while the operator was down, and those that have lost their edge-node label.
"""

from collections.abc import Callable

from edgewatt.cluster.client import NODES, ApiError, Kube, Object
from edgewatt.cluster.marks import MARKED, has_leftovers, read_marks, write_marks
from edgewatt.cluster.objects import is_ready, labels_of, name_of
from edgewatt.cluster.power.control import PowerControl, Reading
from edgewatt.cluster.settings import Settings
from edgewatt.cluster.sites import heartbeat_of
from edgewatt.rollout.nodes import node_step
from edgewatt.rollout.state import Mark, Marks, Node, SetPower


class Releaser:
    """`keeps` says whether a plan, as namespace/name, still wants an edge node."""

    def __init__(
        self,
        kube: Kube,
        power: PowerControl,
        settings: Settings,
        keeps: Callable[[str, str | None], bool],
    ) -> None:
        self._kube, self._power, self._settings, self._keeps = kube, power, settings, keeps

    async def sweep(self, now: float) -> dict[str, list[str]]:
        """Take one step for each such Node. Returns, by plan, those that are not yet free."""
        waiting: dict[str, list[str]] = {}
        for machine in await self._kube.find(NODES, labels=MARKED):
            plan = read_marks(machine).plan
            if plan and not self._settings.watches(plan.partition("/")[0]):
                continue
            edge_node = labels_of(machine).get(self._settings.node_label)
            if plan and self._keeps(plan, edge_node) and not has_leftovers(machine):
                continue
            try:
                why = await self._step(machine, plan or "", now)
            except ApiError as error:
                why = str(error)
            if why:
                waiting.setdefault(plan or "", []).append(f"{name_of(machine)} ({why})")
        return waiting

    async def _step(self, machine: Object, plan: str, now: float) -> str | None:
        stored = read_marks(machine)
        reading = self._power.reading(machine) if stored.marks.power else Reading(None)
        node = Node(
            name_of(machine),
            healthy=is_ready(machine),
            heartbeat=heartbeat_of(machine),
            marks=stored.marks,
            power=reading.power,
            power_timeout=stored.power_timeout,
        )
        step = (
            node_step(node, "Release", now) if node.marks != Marks() else Mark(node.name, Marks())
        )
        if isinstance(step, SetPower):
            self._power.request(machine, step.on)
        elif step:
            await write_marks(self._kube, machine, plan, step.marks, node.power_timeout)
            if step.marks == Marks():
                return None
        return reading.problem or "it is being powered on"
