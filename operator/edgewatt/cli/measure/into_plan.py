"""A measured capacity, put into a manifest."""

from edgewatt.api.base import Object
from edgewatt.api.checks import check_plan
from edgewatt.api.manifest import read_manifest, reusable
from edgewatt.cli.shared.assumed import assumed_values
from edgewatt.errors import InputError


class CapacityOfPlan:
    """It is checked before any request is sent, so that no measurement is lost to a typo."""

    def __init__(self, path: str, model: str | None, node: str | None) -> None:
        self._manifest = read_manifest(path)
        self._plan = reusable(self._manifest.only_plan())
        spec = check_plan(self._plan, deployable=False)
        self._model = _index("--model", model, [each.name for each in spec.models])
        nodes = [each.name for each in spec.edge_nodes]
        self._node = nodes[_index("--node", node, nodes)]

    def with_entry(self, entry: Object) -> list[Object]:
        """It replaces that of the same node, and those that were only assumed."""
        model = self._plan["spec"]["models"][self._model]
        before = model.get("capacity") or []
        assumed = assumed_values(self._plan).get("models.capacity.requestsPerSecond", [])
        guessed = [each for each in before if each["requestsPerSecond"] in assumed]
        guessed = [each for each in guessed if not each.get("p95Ms")]
        kept = [each for each in before if each["node"] != self._node and each not in guessed]
        nodes = {node["name"]: node.get("gpuType") for node in self._plan["spec"]["edgeNodes"]}
        # A guess for another kind of GPU must stay, as nothing else ties that kind's speed down.
        kept += [each for each in guessed if nodes[each["node"]] != nodes[self._node]]
        model.pop("gopPerRequest", None)
        model["capacity"] = [entry | {"node": self._node}, *kept]
        return [self._plan, *self._manifest.config_maps]


def _index(flag: str, name: str | None, names: list[str]) -> int:
    if name is None and len(names) == 1:
        return 0
    if name not in names:
        cause = f"{name!r} is not in the plan" if name else "is needed with --into"
        raise InputError(f"{flag} {cause}; the plan has {', '.join(names[:12])}")
    return names.index(name)
