"""Which plan holds each edge node. The first to ask keeps it until it lets go."""

from collections.abc import Collection, Iterable

from edgewatt.cluster.client import Object
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.sites import CLAIMED


class Claims:
    def __init__(self, plans: Iterable[Object] = ()) -> None:
        """After a restart, each plan's status says what it held. The rest go by age."""
        self._holders: dict[str, str] = {}
        applied = [plan for plan in plans if plan["spec"].get("mode") != "Preview"]
        applied.sort(key=lambda plan: plan["metadata"]["creationTimestamp"])
        for plan in applied:
            self._take(plan, held_nodes(plan))
        for plan in applied:
            self._take(plan, [node["name"] for node in plan["spec"]["edgeNodes"]])

    def claim(self, plan: str, nodes: Collection[str]) -> bool:
        """Hold those of `nodes` that are free, and no others. Returns whether any was let go."""
        dropped = [n for n, holder in self._holders.items() if holder == plan and n not in nodes]
        for node in dropped:
            del self._holders[node]
        for node in nodes:
            self._holders.setdefault(node, plan)
        return bool(dropped)

    def of_others(self, plan: str) -> dict[str, str]:
        return {node: holder for node, holder in self._holders.items() if holder != plan}

    def _take(self, plan: Object, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._holders.setdefault(node, str(Owner.of(plan)))


def held_nodes(plan: Object) -> list[str]:
    """By its status. A plan that was only previewed has no routing, and held nothing."""
    status = plan.get("status", {})
    nodes = status.get("nodes", []) if "routingConfigMap" in status else []
    return [node["name"] for node in nodes if node["reason"] != CLAIMED]
