"""What goes on at the plans' Nodes: their pods, whoever they belong to, and their Leases.

Each Node has watches of its own, as its kubelet has. The API server indexes those, so other Nodes
cost nothing, however many there are.
"""

from collections.abc import Callable, Collection
from functools import partial

from edgewatt.api.base import Object
from edgewatt.cluster.client import PODS, ApiError, Kube, Selection
from edgewatt.cluster.informer import Informer
from edgewatt.cluster.neighbours import MIRROR
from edgewatt.cluster.node_leases import NodeLease
from edgewatt.cluster.objects import annotations_of, finished
from edgewatt.core.observed import Lease

_METADATA = ("name", "namespace", "uid", "labels", "ownerReferences", "deletionTimestamp")
_SPEC = ("nodeName", "overhead", "priority", "resourceClaims", "resources")
_CONTAINER = ("name", "image", "resources", "restartPolicy")


class NodeWatches:
    """`changed` is given each loop that follows a Node where something that matters has changed."""

    def __init__(self, kube: Kube, changed: Callable[[str], None]) -> None:
        self._kube, self._changed = kube, changed
        self._wanted: dict[str, Collection[str]] = {}
        self._informers: dict[str, Informer[Object]] = {}
        self._leases: dict[str, NodeLease] = {}

    def follow(self, owner: str, nodes: Collection[str]) -> None:
        """Say which Nodes a loop needs. A Node is watched for as long as any loop does."""
        self._wanted[owner] = nodes
        if not nodes:
            del self._wanted[owner]
        wanted = {node for each in self._wanted.values() for node in each}
        for node in self._informers.keys() - wanted:
            self._informers.pop(node).close()
            self._leases.pop(node).close()
        for node in wanted - self._informers.keys():
            selection = Selection(PODS, fields=_on(node))
            self._informers[node] = Informer(
                self._kube, selection, _slim, partial(self._pod_changed, node)
            )
            self._leases[node] = NodeLease(self._kube, node, partial(self._tell, node))

    def lease_of(self, node: str, now: float) -> Lease | None:
        return self._leases[node].read(now) if node in self._leases else None

    async def pods_on(self, node: str, fresh: bool = False) -> list[Object] | None:
        """The pods that a followed Node has work for; None if we may not look.

        A watch can fall behind with no sign of it, so `fresh` asks the API server instead.
        """
        await self._leases[node].catch_up()  # A pass reads the Lease next, and cannot wait then.
        try:
            if fresh:
                return list(filter(None, map(_slim, await self._kube.find(PODS, fields=_on(node)))))
            return await self._informers[node].items()
        except ApiError as error:
            if error.status == 403:
                return None
            raise

    def _pod_changed(self, node: str, before: Object | None, after: Object | None) -> None:
        if not (before and after) or any(before[p] != after[p] for p in ("metadata", "spec")):
            self._tell(node)

    def _tell(self, node: str) -> None:
        for owner, nodes in self._wanted.items():
            if node in nodes:
                self._changed(owner)


def _on(node: str) -> str:
    return f"spec.nodeName={node}"


def _slim(pod: Object) -> Object | None:
    """What the scheduler counts, and what says whether the pod keeps a Node on."""
    # A pod that has ended holds no room, but only its kubelet can finish deleting it.
    if finished(pod) and not pod["metadata"].get("deletionGracePeriodSeconds"):
        return None
    metadata, spec = _only(pod["metadata"], _METADATA), _only(pod["spec"], _SPEC)
    if mirror := _only(annotations_of(pod), [MIRROR]):
        metadata["annotations"] = mirror
    if finished(pod):
        return {"metadata": metadata, "spec": {"nodeName": spec["nodeName"], "containers": []}}
    for kind in pod["spec"].keys() & {"containers", "initContainers"}:
        spec[kind] = [_only(container, _CONTAINER) for container in pod["spec"][kind]]
    return {"metadata": metadata, "spec": spec, "status": _only(pod.get("status", {}), ["phase"])}


def _only(part: Object, keys: Collection[str]) -> Object:
    return {key: part[key] for key in keys if key in part}
