"""The writes that keep a PodDisruptionBudget for each model."""

from collections.abc import Iterator
from functools import partial

from edgewatt.api.base import Object
from edgewatt.cluster.client import POD_DISRUPTION_BUDGETS, Kube
from edgewatt.cluster.manifests import disruption_budget
from edgewatt.cluster.objects import name_of
from edgewatt.cluster.reader import LiveObjects
from edgewatt.cluster.writes import Target, Write


def keep_budgets(kube: Kube, live: LiveObjects) -> Iterator[Write]:
    """A model that has left the plan keeps its own for as long as it has pods."""
    if live.budgets is None:
        return
    owner, found = live.manifests.owner, {name_of(each): each for each in live.budgets}
    with_pods = {pair.model for pair, workload in live.workloads.items() if workload.pods}
    for model in sorted(with_pods.union(live.manifests.models)):
        wanted = disruption_budget(owner, model)
        was = found.pop(name_of(wanted), None)
        if not owner.has(was, wanted):
            yield Write(_target(wanted), partial(_apply, kube, wanted, was))
    for budget in filter(owner.owns, found.values()):
        yield Write(_target(budget), partial(kube.delete, POD_DISRUPTION_BUDGETS, budget))


async def _apply(kube: Kube, wanted: Object, found: Object | None) -> None:
    if found and "minAvailable" in found["spec"]:  # it cannot stand beside maxUnavailable
        await kube.patch(POD_DISRUPTION_BUDGETS, found, {"spec": {"minAvailable": None}})
    await kube.apply(POD_DISRUPTION_BUDGETS, wanted)


def _target(budget: Object) -> Target:
    return Target(POD_DISRUPTION_BUDGETS, name_of(budget))
