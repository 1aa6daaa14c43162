"""Finds the marked Nodes, and takes the core's steps to give back those that no plan keeps."""

from collections.abc import Callable, Collection, Mapping

from edgewatt.api.base import Object
from edgewatt.cluster.client import NODES, ApiError, Kube
from edgewatt.cluster.marks import MARKED, write_marks
from edgewatt.cluster.nodes import read_node
from edgewatt.cluster.objects import name_of
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.settings import Settings
from edgewatt.core.release import Release, releases
from edgewatt.core.steps import Mark, SetPower


async def sweep(
    kube: Kube,
    power: PowerControl,
    settings: Settings,
    kept: Callable[[], Mapping[str, frozenset[str]]],
    unknown: Collection[str | None],
    now: float,
) -> dict[str, list[str]]:
    """Take one step for each such Node. Returns, by plan, those that are not yet free.

    The plans of the `unknown` namespaces have never been read, so their Nodes stay as they are.
    """

    def known(plan: str) -> bool:
        namespace = plan.partition("/")[0]
        return settings.watches(namespace) and not {namespace, None} & {*unknown}

    live = {name_of(node): node for node in await kube.find(NODES, labels=MARKED)}
    nodes = (read_node(node, settings, power.reading(name)) for name, node in live.items())
    ours = [n for n in nodes if not n.marked_by or known(n.marked_by)]
    waiting: dict[str, list[str]] = {}
    # Asked only now, so that a plan which marked one of these Nodes is sure to be among them.
    for release in releases(ours, kept(), now):
        name = release.node.name
        try:
            await _take(kube, power, live[name], release)
            why = release.waiting
        except ApiError as error:
            why = str(error)
        if why:
            waiting.setdefault(release.node.marked_by or "", []).append(f"{name} ({why})")
    return waiting


async def _take(kube: Kube, power: PowerControl, node: Object, release: Release) -> None:
    if release.poll:
        power.poll(node)
    match release.step:
        case SetPower(_, on):
            power.request(node, on)
        case Mark(_, marks, timeout, leave_cordon):
            await write_marks(
                kube, node, release.node.marked_by or "", marks, timeout, leave_cordon
            )
