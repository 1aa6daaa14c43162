"""A valid generation of a PlacementPlan, and all that follows from it alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgewatt.api.base import EDGE_NODE_LABEL
from edgewatt.api.gpu import model_shares, node_resource
from edgewatt.api.spec import Spec
from edgewatt.api.timing import Timing
from edgewatt.api.to_problem import to_network, to_policy
from edgewatt.core.terms import Load, Pair, replica_load
from edgewatt.planning.problem import Network, Policy


class Template(NamedTuple):
    """What the core knows of a pod template."""

    revision: str
    port: int


@dataclass(frozen=True)
class Grants:
    """What the cluster's administrator allows this plan."""

    cordon: bool = True
    power_off: bool = False
    autoscaled: frozenset[str] = frozenset()  # edge nodes that an autoscaler adds and removes
    node_label: str = EDGE_NODE_LABEL


@dataclass(frozen=True, eq=False)
class Plan:
    key: str  # namespace/name
    generation: int
    spec: Spec
    grants: Grants
    template: Callable[[Pair], Template]  # a function, since most pairs are never used

    def __contains__(self, pair: Pair) -> bool:
        return pair.node in self.needs.get(pair.model, ())

    @property
    def preview(self) -> bool:
        return self.spec.mode == "Preview"

    @cached_property
    def timing(self) -> Timing:
        return Timing(self.spec)

    @cached_property
    def policy(self) -> Policy:
        return to_policy(self.spec)

    @cached_property
    def network(self) -> Network:
        network = to_network(self.spec)
        # With no cloud back end to take its requests, a model needs a replica whatever it asks for.
        least = [int(model.cloud_backend is None) for model in self.spec.models]
        return replace(network, min_replicas=np.maximum(network.min_replicas, least))

    @cached_property
    def resources(self) -> Mapping[str, str]:
        """The resource that counts each edge node's GPU shares."""
        return {node.name: node_resource(self.spec, node) for node in self.spec.edge_nodes}

    @cached_property
    def shares(self) -> Mapping[str, Mapping[str, Mapping[str, int]]]:
        """The GPU shares that a replica takes, by a node's resource and by model."""
        return {
            resource: {model.name: model_shares(model, resource) for model in self.spec.models}
            for resource in set(self.resources.values())
        }

    @cached_property
    def needs(self) -> Mapping[str, Mapping[str, Load]]:
        """What a new replica takes, by model and edge node."""
        return {
            model.name: {
                node: replica_load(model.memory_mb, self.shares[resource][model.name])
                for node, resource in self.resources.items()
            }
            for model in self.spec.models
        }
