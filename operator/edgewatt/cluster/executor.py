"""Carries out a decision, and puts back what others have changed. It writes only what differs."""

import asyncio
import copy
import logging
from collections.abc import Awaitable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from edgewatt.api.base import PLAN_LABEL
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
from edgewatt.cluster.manifests import Manifests, port_of, revision_of, service
from edgewatt.cluster.marks import write_marks
from edgewatt.cluster.objects import annotations_of, deleting, labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.replicas import Workload
from edgewatt.cluster.sites import Site
from edgewatt.cluster.snapshot import Snapshot
from edgewatt.rollout.routes import CLOUD, Weights
from edgewatt.rollout.state import Mark, Pair, Remove, SetPower, Start, Step, Stop

log = logging.getLogger(__name__)

_WRITES_AT_ONCE = 16
_RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"

Write = Awaitable[object]


@dataclass(frozen=True)
class Scene:
    """The cluster as one reconcile found it."""

    manifests: Manifests
    snapshot: Snapshot
    sites: Mapping[str, Site]
    workloads: Mapping[Pair, Workload]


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
        self, scene: Scene, weights: Weights | None, steps: Sequence[Step]
    ) -> Receipt:
        """Weights go first, since requests may be failing. A refusal holds up no other write."""
        receipt = Receipt()
        if weights is not None:
            receipt.refusals += await _each(self._publish(scene, weights))
        marks = [step for step in steps if isinstance(step, Mark)]
        receipt.refusals += await _each(self._take(scene, step, receipt) for step in marks)

        closed = {step.node for step in marks if step not in receipt.done}
        rest = [
            self._take(scene, step, receipt)
            for step in steps
            if step not in marks and not (isinstance(step, Start) and step.pair.node in closed)
        ]
        busy = {step.pair for step in steps if isinstance(step, Start | Stop | Remove)}
        receipt.refusals += await _each([*rest, *self._repairs(scene, busy)])
        return receipt

    def _publish(self, scene: Scene, weights: Weights) -> Iterator[Write]:
        owner, spec, snapshot = scene.manifests.owner, scene.manifests.spec, scene.snapshot

        def back_end(model: str, node: str) -> tuple[str, int]:
            cloud = scene.manifests.models[model].cloud_backend
            if node == CLOUD and cloud:
                return cloud.name, snapshot.cloud_ports[model]
            workload = scene.workloads[Pair(model, node)]
            return workload.name, port_of(workload.template or workload.pods[0])

        if snapshot.http_routes is not None:
            live = {name_of(route): route for route in snapshot.http_routes}
            for route in routing.http_routes(owner, spec, weights, back_end, snapshot.http_routes):
                was = live.pop(name_of(route), None)
                if was is None or not owner.holds(was) or not _has(was, route):
                    yield self._kube.apply(HTTP_ROUTES, route)
            yield from (self._kube.delete(HTTP_ROUTES, r) for r in live.values() if owner.owns(r))
        shares, was = routing.config_map(owner, weights), snapshot.config_map
        if was is None or not owner.holds(was) or not _has(was, shares):
            yield self._apply_shares(owner, shares, was)

    async def _apply_shares(self, owner: Owner, wanted: Object, live: Object | None) -> None:
        """The name has no hash, so it may be someone else's; and ours is deleted with the plan."""
        if live and not owner.owns(live) and PLAN_LABEL not in labels_of(live):
            raise ApiError(403, f"ConfigMap {name_of(live)} exists, and is not this plan's")
        await self._kube.apply(CONFIG_MAPS, wanted)

    async def _take(self, scene: Scene, step: Step, receipt: Receipt) -> None:
        match step:
            case Start(pair):
                log.info("%s: starting %s on %s", scene.manifests.owner, *pair)
                await self._apply(scene, pair, replicas=1)
            case Stop(pair) if deployment := scene.workloads[pair].deployment:
                log.info("%s: stopping %s on %s", scene.manifests.owner, *pair)
                await self._scale(pair, deployment, 0)
            case Remove(pair):
                await self._remove(pair, scene.workloads[pair])
            case Mark(name, marks) if machine := scene.sites[name].machine:
                doing = marks.power or ("cordoned" if marks.cordoned else "open")
                log.info("%s: marking %s as %s", scene.manifests.owner, name, doing.lower())
                plan, timeout = str(scene.manifests.owner), scene.sites[name].node.power_timeout
                await write_marks(self._kube, machine, plan, marks, timeout)
            case SetPower(name, on) if machine := scene.sites[name].machine:
                self._power.request(machine, on)
        receipt.done.add(step)

    def _repairs(self, scene: Scene, busy: set[Pair]) -> Iterator[Write]:
        manifests = scene.manifests
        for pair in self._written.keys() - scene.workloads.keys() - busy:
            if pair in manifests:
                yield self._apply(scene, pair, replicas=0)
            else:
                del self._written[pair]
        for pair, workload in scene.workloads.items():
            live = workload.deployment
            if pair in busy or (live and deleting(live)):
                continue
            if live is None:
                if pair in manifests and workload.orphaned:
                    yield self._apply(scene, pair, replicas=1)
                continue
            edited = self._written.get(pair) != _version(live)
            edited = edited or not manifests.owner.holds(live, pair)
            # An old template cannot be put back; the rollout replaces it when that is safe.
            if pair in manifests and edited and _current(manifests, pair, workload):
                yield self._apply(scene, pair, replicas=int(workload.running))
                continue
            if live["spec"]["replicas"] > 1:
                yield self._scale(pair, live, 1)
            wanted = service(manifests.owner, pair, workload.name, port_of(workload.template))
            if not _service_intact(scene, pair, wanted):
                yield self._apply_service(wanted, workload.service)

    async def _apply(self, scene: Scene, pair: Pair, replicas: int) -> None:
        body = scene.manifests.deployment(pair, replicas)
        workload = scene.workloads.get(pair, Workload(name_of(body)))
        port = port_of(body["spec"]["template"])
        wanted = service(scene.manifests.owner, pair, workload.name, port)
        if not _service_intact(scene, pair, wanted):
            await self._apply_service(wanted, scene.snapshot.services.get(workload.name))
        if workload.deployment and _edited_by_others(workload.deployment):
            # Apply takes back our fields, but would leave those that others added.
            spec = _with_restart(body["spec"], workload.template)
            patch = [{"op": "replace", "path": "/spec", "value": spec}]
            await self._kube.patch(DEPLOYMENTS, body, patch)
        self._written[pair] = _version(await self._kube.apply(DEPLOYMENTS, body))

    async def _apply_service(self, wanted: Object, live: Object | None) -> None:
        if live and _ports(live) != _ports(wanted):
            await self._kube.patch(SERVICES, live, {"spec": {"ports": wanted["spec"]["ports"]}})
        await self._kube.apply(SERVICES, wanted)

    async def _scale(self, pair: Pair, live: Object, replicas: int) -> None:
        scaled = await self._kube.patch(DEPLOYMENTS, live, {"spec": {"replicas": replicas}})
        if self._written.get(pair) == _version(live):
            self._written[pair] = _version(scaled)

    async def _remove(self, pair: Pair, workload: Workload) -> None:
        self._written.pop(pair, None)
        for resource, live in ((SERVICES, workload.service), (DEPLOYMENTS, workload.deployment)):
            if live:
                await self._kube.delete(resource, live)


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


def _has(live: Object, wanted: Object) -> bool:
    parts = wanted.keys() & {"spec", "data", "binaryData"}
    same = all(wanted[part].items() <= live.get(part, {}).items() for part in parts)
    return same and annotations_of(wanted).items() <= annotations_of(live).items()


def _version(deployment: Object) -> tuple[str, int]:
    return deployment["metadata"]["uid"], deployment["metadata"]["generation"]


def _current(manifests: Manifests, pair: Pair, workload: Workload) -> bool:
    return revision_of(workload.template) == revision_of(manifests.template(pair))


def _ports(service: Object) -> list[tuple[int, int | str]]:
    return [(port["port"], port["targetPort"]) for port in service["spec"].get("ports", [])]


def _service_intact(scene: Scene, pair: Pair, wanted: Object) -> bool:
    live = scene.snapshot.services.get(name_of(wanted))
    return (
        live is not None
        and scene.manifests.owner.holds(live, pair)
        and live["spec"].get("selector") == wanted["spec"]["selector"]
        and _ports(live) == _ports(wanted)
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
