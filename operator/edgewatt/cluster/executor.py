"""Carries out a decision, and puts back what others have changed. It writes only what differs."""

import asyncio
import copy
import logging
from collections.abc import Awaitable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from edgewatt.api.base import PLAN_LABEL
from edgewatt.api.template import port_of
from edgewatt.cluster import routing
from edgewatt.cluster.client import (
    CONFIG_MAPS,
    DEPLOYMENTS,
    FIELD_MANAGER,
    HTTP_ROUTES,
    SERVICES,
    ApiError,
    Kube,
    Object,
)
from edgewatt.cluster.manifests import Manifests, revision_of, service
from edgewatt.cluster.marks import write_marks
from edgewatt.cluster.objects import annotations_of, deleting, labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.reader import LiveObjects
from edgewatt.cluster.workloads import LiveWorkload
from edgewatt.core.observed import Observed
from edgewatt.core.steps import Mark, Remove, SetPower, Start, Step, Stop
from edgewatt.core.terms import CLOUD, Pair, Weights

log = logging.getLogger(__name__)

_WRITES_AT_ONCE = 16
_RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"

Write = Awaitable[object]


@dataclass
class Receipt:
    done: set[Step] = field(default_factory=set)
    refusals: list[str] = field(default_factory=list)


class Executor:
    def __init__(self, kube: Kube, power: PowerControl) -> None:
        self._kube, self._power = kube, power
        # The server adds defaults and rewrites quantities, so only the generation shows an edit.
        self._written: dict[Pair, tuple[str, int]] = {}

    async def carry_out(
        self, live: LiveObjects, observed: Observed, weights: Weights | None, steps: Sequence[Step]
    ) -> Receipt:
        """Weights go first, since requests may be failing. A refusal holds up no other write."""
        receipt = Receipt()
        if weights is not None:
            receipt.refusals += await _each(self._publish(live, weights))
        marks = [step for step in steps if isinstance(step, Mark)]
        receipt.refusals += await _each(self._take(live, step, receipt) for step in marks)

        closed = {step.node for step in marks if step not in receipt.done}
        rest = [
            self._take(live, step, receipt)
            for step in steps
            if step not in marks and not (isinstance(step, Start) and step.after in closed)
        ]
        busy = {step.pair for step in steps if isinstance(step, Start | Stop | Remove)}
        receipt.refusals += await _each([*rest, *self._repairs(live, observed, busy)])
        return receipt

    def _publish(self, live: LiveObjects, weights: Weights) -> Iterator[Write]:
        owner, spec = live.manifests.owner, live.manifests.spec

        def back_end(model: str, node: str) -> tuple[str, int]:
            cloud = live.manifests.models[model].cloud_backend
            if node == CLOUD and cloud:
                return cloud.name, live.cloud_ports[model]
            workload = live.workloads[Pair(model, node)]
            return workload.name, port_of(workload.template or workload.pods[0])

        if live.http_routes is not None:
            found = {name_of(route): route for route in live.http_routes}
            for route in routing.http_routes(owner, spec, weights, back_end, live.http_routes):
                was = found.pop(name_of(route), None)
                if was is None or not owner.holds(was) or not _has(was, route):
                    yield self._kube.apply(HTTP_ROUTES, route)
            yield from (self._kube.delete(HTTP_ROUTES, r) for r in found.values() if owner.owns(r))
        shares, was = routing.config_map(owner, weights), live.config_map
        if was is None or not owner.holds(was) or not _has(was, shares):
            yield self._apply_shares(owner, shares, was)

    async def _apply_shares(self, owner: Owner, wanted: Object, found: Object | None) -> None:
        """The name has no hash, so it may be someone else's; and ours is deleted with the plan."""
        if found and not owner.owns(found) and PLAN_LABEL not in labels_of(found):
            raise ApiError(403, f"ConfigMap {name_of(found)} exists, and is not this plan's")
        await self._kube.apply(CONFIG_MAPS, wanted)

    async def _take(self, live: LiveObjects, step: Step, receipt: Receipt) -> None:
        match step:
            case Start(pair):
                log.info("%s: starting %s on %s", live.manifests.owner, *pair)
                await self._apply(live, pair, replicas=1)
            case Stop(pair) if deployment := live.workloads[pair].deployment:
                log.info("%s: stopping %s on %s", live.manifests.owner, *pair)
                await self._scale(pair, deployment, 0)
            case Remove(pair):
                await self._remove(pair, live.workloads[pair])
            case Mark(name, marks, timeout):
                doing = marks.power or ("cordoned" if marks.cordoned else "open")
                log.info("%s: marking %s as %s", live.manifests.owner, name, doing.lower())
                plan = str(live.manifests.owner)
                await write_marks(self._kube, live.nodes[name], plan, marks, timeout)
            case SetPower(name, on):
                self._power.request(live.nodes[name], on)
        receipt.done.add(step)

    def _repairs(self, live: LiveObjects, observed: Observed, busy: set[Pair]) -> Iterator[Write]:
        manifests = live.manifests
        for pair in self._written.keys() - live.workloads.keys() - busy:
            if pair in manifests:
                yield self._apply(live, pair, replicas=0)
            else:
                del self._written[pair]
        for pair, workload in live.workloads.items():
            found = workload.deployment
            if pair in busy or (found and deleting(found)):
                continue
            if found is None:
                if pair in manifests and observed.workloads[pair].orphaned:
                    yield self._apply(live, pair, replicas=1)
                continue
            edited = self._written.get(pair) != _version(found)
            edited = edited or not manifests.owner.holds(found, pair)
            # An old template cannot be put back; the rollout replaces it when that is safe.
            if pair in manifests and edited and _current(manifests, pair, workload):
                yield self._apply(live, pair, replicas=int(observed.workloads[pair].running))
                continue
            if found["spec"]["replicas"] > 1:
                yield self._scale(pair, found, 1)
            wanted = service(manifests.owner, pair, workload.name, port_of(workload.template))
            if not _service_intact(live, pair, wanted):
                yield self._apply_service(wanted, workload.service)

    async def _apply(self, live: LiveObjects, pair: Pair, replicas: int) -> None:
        body = live.manifests.deployment(pair, replicas)
        workload = live.workloads.get(pair, LiveWorkload(name_of(body)))
        port = port_of(body["spec"]["template"])
        wanted = service(live.manifests.owner, pair, workload.name, port)
        if not _service_intact(live, pair, wanted):
            await self._apply_service(wanted, live.services.get(workload.name))
        if workload.deployment and _edited_by_others(workload.deployment):
            # Apply takes back our fields, but would leave those that others added.
            spec = _with_restart(body["spec"], workload.template)
            patch = [{"op": "replace", "path": "/spec", "value": spec}]
            await self._kube.patch(DEPLOYMENTS, body, patch)
        self._written[pair] = _version(await self._kube.apply(DEPLOYMENTS, body))

    async def _apply_service(self, wanted: Object, found: Object | None) -> None:
        if found and _ports(found) != _ports(wanted):
            await self._kube.patch(SERVICES, found, {"spec": {"ports": wanted["spec"]["ports"]}})
        await self._kube.apply(SERVICES, wanted)

    async def _scale(self, pair: Pair, found: Object, replicas: int) -> None:
        scaled = await self._kube.patch(DEPLOYMENTS, found, {"spec": {"replicas": replicas}})
        if self._written.get(pair) == _version(found):
            self._written[pair] = _version(scaled)

    async def _remove(self, pair: Pair, workload: LiveWorkload) -> None:
        self._written.pop(pair, None)
        for resource, found in ((SERVICES, workload.service), (DEPLOYMENTS, workload.deployment)):
            if found:
                await self._kube.delete(resource, found)


async def _each(writes: Iterable[Write]) -> list[str]:
    """A conflict is no refusal: the change that caused it brings another reconcile."""
    queue, refusals = iter(writes), []

    async def work() -> None:
        for write in queue:
            try:
                await write
            except ApiError as error:
                if error.status != 409:
                    refusals.append(str(error))
                if error.passing:
                    return

    await asyncio.gather(*(work() for _ in range(_WRITES_AT_ONCE)))
    for unsent in queue:
        if asyncio.iscoroutine(unsent):
            unsent.close()
    return refusals


def _has(found: Object, wanted: Object) -> bool:
    parts = wanted.keys() & {"spec", "data", "binaryData"}
    same = all(wanted[part].items() <= found.get(part, {}).items() for part in parts)
    return same and annotations_of(wanted).items() <= annotations_of(found).items()


def _version(deployment: Object) -> tuple[str, int]:
    return deployment["metadata"]["uid"], deployment["metadata"]["generation"]


def _current(manifests: Manifests, pair: Pair, workload: LiveWorkload) -> bool:
    return revision_of(workload.template) == revision_of(manifests.template(pair))


def _ports(service: Object) -> list[tuple[int, int | str]]:
    return [(port["port"], port["targetPort"]) for port in service["spec"].get("ports", [])]


def _service_intact(live: LiveObjects, pair: Pair, wanted: Object) -> bool:
    found = live.services.get(name_of(wanted))
    return (
        found is not None
        and live.manifests.owner.holds(found, pair)
        and found["spec"].get("selector") == wanted["spec"]["selector"]
        and _ports(found) == _ports(wanted)
    )


def _edited_by_others(deployment: Object) -> bool:
    return any(
        entry.get("fieldsV1", {}).get("f:spec", {}).keys() - {"f:replicas"}
        for entry in deployment["metadata"].get("managedFields", [])
        if (entry["manager"], entry["operation"]) != (FIELD_MANAGER, "Apply")
    )


def _with_restart(spec: Object, live_template: Object) -> Object:
    """Undoing `kubectl rollout restart` would only restart the pod once more."""
    spec = copy.deepcopy(spec)
    if restarted := annotations_of(live_template).get(_RESTARTED_AT):
        spec["template"]["metadata"]["annotations"][_RESTARTED_AT] = restarted
    return spec
