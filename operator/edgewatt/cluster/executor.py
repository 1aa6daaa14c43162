"""Carries out a decision, and puts back what others have changed. It writes only what differs."""

import copy
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from edgewatt.api.base import PLAN_LABEL
from edgewatt.api.template import port_of
from edgewatt.cluster import routing
from edgewatt.cluster.client import (
    CONFIG_MAPS,
    DEPLOYMENTS,
    FIELD_MANAGER,
    HTTP_ROUTES,
    NODES,
    SERVICES,
    ApiError,
    Kube,
    Object,
)
from edgewatt.cluster.in_flight import InFlight, Routing, Starting, Stopping
from edgewatt.cluster.manifests import Manifests, revision_of, service
from edgewatt.cluster.marks import write_marks
from edgewatt.cluster.objects import annotations_of, deleting, labels_of, name_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.reader import LiveObjects
from edgewatt.cluster.workloads import LiveWorkload
from edgewatt.cluster.writes import Target, Write, Writes
from edgewatt.core.observed import Observed
from edgewatt.core.steps import Mark, Remove, SetPower, Start, Step, Stop
from edgewatt.core.terms import CLOUD, Pair, Weights, back_ends

log = logging.getLogger(__name__)

_RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"


@dataclass
class Receipt:
    done: set[Step] = field(default_factory=set)
    refusals: list[str] = field(default_factory=list)


class Executor:
    """`wake` is called when a write ends after its pass, and there is more to do or to report."""

    def __init__(
        self, kube: Kube, power: PowerControl, name: str, wake: Callable[[], None]
    ) -> None:
        self._kube, self._power = kube, power
        self._writes = Writes(name, wake)
        self._done: set[Step] = set()  # since the last receipt
        # The server adds defaults and rewrites quantities, so only the generation shows an edit.
        self._written: dict[Pair, tuple[str, int]] = {}

    def begin_pass(self) -> InFlight:
        """Before the objects are read."""
        return InFlight([write.effect for write in self._writes.begin_pass()])

    async def carry_out(
        self, live: LiveObjects, observed: Observed, weights: Weights | None, steps: Sequence[Step]
    ) -> Receipt:
        """Weights go first, since requests may be failing. A refusal holds up no other write."""
        if weights is not None:
            await self._send(self._publish(live, weights))
        await self._send(self._write(live, step) for step in steps if isinstance(step, Mark))
        rest = [
            s for s in steps if not isinstance(s, Mark) and not self._must_wait(s, observed, steps)
        ]
        busy = {step.pair for step in steps if isinstance(step, Start | Stop | Remove)}
        await self._send(
            [*(self._write(live, step) for step in rest), *self._repairs(live, observed, busy)]
        )
        done, self._done = self._done, set()
        return Receipt(done, self._writes.end_pass())

    async def close(self) -> None:
        await self._writes.close()

    async def _send(self, writes: Iterable[Write]) -> None:
        for write in writes:
            self._writes.submit(write)
        await self._writes.wait()

    def _must_wait(self, step: Step, observed: Observed, steps: Sequence[Step]) -> bool:
        """For a Mark on its Node: one that is still in flight, or one that it is to follow."""
        if not isinstance(step, Start):
            return False
        first = (s for s in steps if isinstance(s, Mark) and s.node == step.after)
        nodes = (name for name, node in observed.nodes.items() if node.edge_node == step.pair.node)
        return not self._done.issuperset(first) or any(
            self._writes.busy(Target(NODES, name)) for name in nodes
        )

    def _write(self, live: LiveObjects, step: Step) -> Write:
        """A step's target, and its effect while it is in flight."""
        take = partial(self._take, live, step)
        match step:
            case Start(pair):
                starting = Starting(pair, live.manifests.deployment(pair, replicas=1))
                return Write(_workload(pair), take, starting)
            case Stop(pair):
                # A replica can have no weight while its Stop hangs, so a dry run tries first.
                failure = self._writes.failure(_workload(pair))
                if failure and failure.passing:
                    return Write(_workload(pair), partial(self._try_stop, live, pair))
                return Write(_workload(pair), take, Stopping(pair))
            case Remove(pair):
                return Write(_workload(pair), take)
            case Mark(name) | SetPower(name):
                return Write(Target(NODES, name), take)

    def _publish(self, live: LiveObjects, weights: Weights) -> Iterator[Write]:
        owner, spec = live.manifests.owner, live.manifests.spec
        kube, routed = self._kube, Routing(frozenset(back_ends(weights)))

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
                    apply = partial(kube.apply, HTTP_ROUTES, route)
                    yield Write(Target(HTTP_ROUTES, name_of(route)), apply, routed)
            for name, route in found.items():
                if owner.owns(route):
                    yield Write(Target(HTTP_ROUTES, name), partial(kube.delete, HTTP_ROUTES, route))
        shares, was = routing.config_map(owner, weights), live.config_map
        if was is None or not owner.holds(was) or not _has(was, shares):
            apply_shares = partial(self._apply_shares, owner, shares, was)
            yield Write(Target(CONFIG_MAPS, name_of(shares)), apply_shares, routed)

    async def _apply_shares(self, owner: Owner, wanted: Object, found: Object | None) -> None:
        """The name has no hash, so it may be someone else's; and ours is deleted with the plan."""
        if found and not owner.owns(found) and PLAN_LABEL not in labels_of(found):
            raise ApiError(403, f"ConfigMap {name_of(found)} exists, and is not this plan's")
        await self._kube.apply(CONFIG_MAPS, wanted)

    async def _take(self, live: LiveObjects, step: Step) -> None:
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
        self._done.add(step)

    async def _try_stop(self, live: LiveObjects, pair: Pair) -> None:
        if deployment := live.workloads[pair].deployment:
            await self._kube.patch(DEPLOYMENTS, deployment, {"spec": {"replicas": 0}}, dry_run=True)

    def _repairs(self, live: LiveObjects, observed: Observed, busy: set[Pair]) -> Iterator[Write]:
        manifests = live.manifests
        for pair in self._written.keys() - live.workloads.keys() - busy:
            if pair in manifests:
                yield Write(_workload(pair), partial(self._apply, live, pair, replicas=0))
            else:
                del self._written[pair]
        for pair, workload in live.workloads.items():
            found = workload.deployment
            if pair in busy or (found and deleting(found)):
                continue
            if found is None:
                if pair in manifests and observed.workloads[pair].orphaned:
                    yield Write(_workload(pair), partial(self._apply, live, pair, replicas=1))
                continue
            edited = self._written.get(pair) != _version(found)
            edited = edited or not manifests.owner.holds(found, pair)
            # An old template cannot be put back; the rollout replaces it when that is safe.
            if pair in manifests and edited and _current(manifests, pair, workload):
                replicas = int(observed.workloads[pair].running)
                yield Write(_workload(pair), partial(self._apply, live, pair, replicas))
                continue
            if found["spec"]["replicas"] > 1:
                yield Write(_workload(pair), partial(self._scale, pair, found, 1))
            wanted = service(manifests.owner, pair, workload.name, port_of(workload.template))
            if not _service_intact(live, pair, wanted):
                yield Write(_workload(pair), partial(self._apply_service, wanted, workload.service))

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


def _workload(pair: Pair) -> Target:
    """A Deployment and its Service, which are written in turn."""
    return Target(DEPLOYMENTS, pair)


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
