"""Whether a new generation of a plan can be acted on."""

import asyncio
from dataclasses import dataclass, replace

import numpy as np

from edgewatt.api.checks import InvalidPlan, check_spec
from edgewatt.api.gpu import model_shares
from edgewatt.api.spec import Spec
from edgewatt.api.to_problem import to_network
from edgewatt.cluster.client import DEPLOYMENTS, ApiError, Kube, Object
from edgewatt.cluster.manifests import Manifests, port_of
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.replicas import replica_load
from edgewatt.cluster.snapshot import together
from edgewatt.planning.problem import Network
from edgewatt.rollout.state import Load, Pair


@dataclass(frozen=True, eq=False)
class Admitted:
    """A valid spec, and what follows from it alone."""

    generation: int
    spec: Spec
    manifests: Manifests
    network: Network
    needs: dict[str, dict[str, Load]]  # by model and node


async def admit(kube: Kube, plan: Object, node_label: str) -> Admitted:
    """Raises InvalidPlan. Only the API server can judge a pod template, so it is asked to."""
    spec = await asyncio.to_thread(check_spec, plan["spec"])
    manifests = Manifests(Owner.of(plan), spec, node_label)
    if spec.mode != "Preview":
        checks = (_template_fault(kube, manifests, index) for index in range(len(spec.models)))
        if faults := list(filter(None, await together(checks))):
            raise InvalidPlan(faults)

    network = to_network(spec)
    # With no cloud back end to take its requests, a model needs a replica whatever it asks for.
    least = [int(model.cloud_backend is None) for model in spec.models]
    network = replace(network, min_replicas=np.maximum(network.min_replicas, least))
    needs = {
        model.name: {
            node: replica_load(model.memory_mb, model_shares(model, resource))
            for node, resource in manifests.resources.items()
        }
        for model in spec.models
    }
    return Admitted(plan["metadata"]["generation"], spec, manifests, network, needs)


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
