"""The DaemonSets that are in the middle of a rolling update, which a sleeping Node can hold up."""

from collections.abc import Callable

from edgewatt.api.base import Object
from edgewatt.cluster.client import DAEMON_SETS, ApiError, Kube, Selection
from edgewatt.cluster.informer import Informer


class DaemonSets:
    def __init__(self, kube: Kube, changed: Callable[[], None]) -> None:
        self._informer = Informer(kube, Selection(DAEMON_SETS), _if_updating, lambda *_: changed())

    async def updating(self) -> frozenset[tuple[str, str]]:
        """By namespace and name; none if we cannot look."""
        try:
            return frozenset(await self._informer.items())
        except ApiError:
            return frozenset()

    def close(self) -> None:
        self._informer.close()


def _if_updating(item: Object) -> tuple[str, str] | None:
    metadata, status = item["metadata"], item.get("status", {})
    rolling = item["spec"].get("updateStrategy", {}).get("type") != "OnDelete"
    # Only a pod of an older template shows an update. A pod is also missing on a Node that is new,
    # or whose kubelet has ended it for a shutdown, so the desired number says nothing.
    behind = status.get("updatedNumberScheduled", 0) < status.get("currentNumberScheduled", 0)
    return (metadata["namespace"], metadata["name"]) if rolling and behind else None
