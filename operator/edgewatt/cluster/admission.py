"""Whether a new generation of a plan can be acted on."""

import asyncio
from typing import NamedTuple

from edgewatt.api.checks import InvalidPlan, check_spec
from edgewatt.api.template import port_of
from edgewatt.cluster.client import DEPLOYMENTS, ApiError, Kube, Object, together
from edgewatt.cluster.manifests import Manifests, template_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.settings import Settings
from edgewatt.core.plan import Plan
from edgewatt.core.terms import Pair


class Admitted(NamedTuple):
    plan: Plan
    manifests: Manifests


async def admit(kube: Kube, item: Object, settings: Settings) -> Admitted:
    """Raises InvalidPlan. Only the API server can judge a pod template, so it is asked to."""
    spec, owner = await asyncio.to_thread(check_spec, item["spec"]), Owner.of(item)
    manifests = Manifests(owner, spec, settings.node_label)
    if spec.mode != "Preview":
        checks = (_template_fault(kube, manifests, index) for index in range(len(spec.models)))
        if faults := list(filter(None, await together(checks))):
            raise InvalidPlan(faults)
    plan = Plan(
        key=str(owner),
        generation=item["metadata"]["generation"],
        spec=spec,
        grants=settings.grants(owner.namespace, manifests.resources),
        template=lambda pair: template_of(manifests.template(pair)),
    )
    return Admitted(plan, manifests)


async def _template_fault(kube: Kube, manifests: Manifests, index: int) -> str | None:
    path = f"spec.models[{index}].template"
    pair = Pair(manifests.spec.models[index].name, manifests.spec.edge_nodes[0].name)
    try:
        body = manifests.deployment(pair, replicas=0)
        port_of(body["spec"]["template"])
    except (AttributeError, TypeError, ValueError, KeyError) as error:
        return f"{path}: is not shaped like a pod template ({error})"
    # Under a name of its own, so that no edit of the live Deployment can bear on the verdict.
    body["metadata"]["name"] = manifests.owner.child_name(*pair, "dry-run")
    try:
        await kube.create(DEPLOYMENTS, body, dry_run=True)
    except ApiError as error:
        if error.passing:
            raise
        if error.status in (400, 422):
            return f"{path}: {str(error).partition(' is invalid: ')[2] or error}"
    return None
