"""The watches that wake a plan when the objects that it owns or reads change."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from edgewatt.api.base import PLAN_LABEL, Object
from edgewatt.cluster import client
from edgewatt.cluster.client import Kube, Selection
from edgewatt.cluster.informer import Informer, Notifier
from edgewatt.cluster.settings import Settings
from edgewatt.controller.fleet import Fleet

_LABELLED = (
    client.DEPLOYMENTS,
    client.PODS,
    client.SERVICES,
    client.HTTP_ROUTES,
    client.POD_DISRUPTION_BUDGETS,
)


@contextmanager
def notifying(kube: Kube, settings: Settings, fleet: Fleet) -> Iterator[None]:
    notifiers: list[Notifier | Informer[int]] = []
    for namespace in settings.namespaces or [None]:
        missed = partial(fleet.changes_missed, namespace)
        children = [Selection(resource, namespace, PLAN_LABEL) for resource in _LABELLED]
        # A cloud back end's EndpointSlices, and a forecast's ConfigMaps, have no label of ours.
        children.append(Selection(client.ENDPOINT_SLICES, namespace))
        config_maps = Selection(client.CONFIG_MAPS, namespace)
        notifiers += [Notifier(kube, each, fleet.child_changed, missed) for each in children]
        notifiers.append(Notifier(kube, config_maps, fleet.config_map_changed, missed))
        quotas = Selection(client.RESOURCE_QUOTAS, namespace)
        notifiers.append(Notifier(kube, quotas, fleet.quota_changed, missed))
        # The status of others' budgets changes with their pods, and is of no concern.
        budgets = Selection(
            client.POD_DISRUPTION_BUDGETS, namespace, f"!{PLAN_LABEL}", metadata_only=True
        )
        notifiers.append(Informer(kube, budgets, _generation, lambda *_: fleet.wake_all()))
    try:
        yield
    finally:
        for notifier in notifiers:
            notifier.close()


def _generation(item: Object) -> int:
    return int(item["metadata"]["generation"])
