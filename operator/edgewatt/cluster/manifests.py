"""The Deployment and Service of a model on an edge node, and the model's disruption budget."""

import copy
from dataclasses import dataclass, field

from edgewatt.api.base import GROUP, MODEL_LABEL
from edgewatt.api.gpu import node_resource, requested_shares
from edgewatt.api.spec import Spec
from edgewatt.api.template import gpu_tolerations, lacks_probe, port_of, serving_container
from edgewatt.cluster.client import DEPLOYMENTS, POD_DISRUPTION_BUDGETS, SERVICES, Object
from edgewatt.cluster.objects import annotations_of, labels_of
from edgewatt.cluster.owner import Owner, digest, label_value
from edgewatt.core.plan import Template
from edgewatt.core.terms import Pair

REVISION = f"{GROUP}/revision"  # on pods: a hash of the template that they were made from
MEMORY_MB = f"{GROUP}/memory-mb"  # on Deployments: outlives the model's entry in the plan
MODEL_NAME = f"{GROUP}/model-name"  # on Deployments: in full, where the label is cut short

RETRIED_AT = f"{GROUP}/retried-at"  # on Deployments: a change makes their ReplicaSets try again
RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"

# When a pod is replaced in place, its endpoint goes at the same moment as its SIGTERM is due.
_PRE_STOP_SECONDS = 5


def revision_of(pod_or_template: Object) -> str:
    return annotations_of(pod_or_template).get(REVISION, "")


def template_of(template: Object) -> Template:
    return Template(revision_of(template), port_of(template))


def service(owner: Owner, pair: Pair, name: str, port: int) -> Object:
    ports = [{"name": "http", "protocol": "TCP", "port": port, "targetPort": port}]
    spec = {"selector": owner.labels(pair), "ports": ports}
    return owner.child(SERVICES, name, pair) | {"spec": spec}


def disruption_budget(owner: Owner, model: str) -> Object:
    """No Ready pod may be evicted: a drain finishes when the rollout has moved it."""
    labels = owner.labels() | {MODEL_LABEL: label_value(model)}
    body = owner.child(POD_DISRUPTION_BUDGETS, owner.child_name(model))
    body["metadata"]["labels"] |= labels
    spec = {"maxUnavailable": 0, "unhealthyPodEvictionPolicy": "AlwaysAllow"}
    return body | {"spec": spec | {"selector": {"matchLabels": labels}}}


@dataclass
class Manifests:
    """For one generation of a plan. Nothing here depends on the slot, so no slot restarts a pod."""

    owner: Owner
    spec: Spec
    node_label: str
    _templates: dict[Pair, Object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.models = {model.name: model for model in self.spec.models}
        self.resources = {n.name: node_resource(self.spec, n) for n in self.spec.edge_nodes}

    def __contains__(self, pair: Pair) -> bool:
        return pair.model in self.models and pair.node in self.resources

    def template(self, pair: Pair) -> Object:
        if pair not in self._templates:
            self._templates[pair] = self._pod_template(pair)
        return self._templates[pair]

    def deployment(self, pair: Pair, replicas: int) -> Object:
        body = self.owner.child(DEPLOYMENTS, self.owner.child_name(*pair), pair)
        body["metadata"]["annotations"] = {
            MODEL_NAME: pair.model,
            MEMORY_MB: str(self.models[pair.model].memory_mb),
        }
        body["spec"] = {
            "replicas": replicas,
            "revisionHistoryLimit": 1,
            "selector": {"matchLabels": self.owner.labels(pair)},
            # The rollout changes a running Deployment's template only where a second pod fits.
            "strategy": {
                "type": "RollingUpdate",
                "rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0},
            },
            "template": self.template(pair),
        }
        return body

    def _pod_template(self, pair: Pair) -> Object:
        model, resource = self.models[pair.model], self.resources[pair.node]
        pod = copy.deepcopy(model.template["spec"])
        pod["nodeSelector"] = (pod.get("nodeSelector") or {}) | {self.node_label: pair.node}
        if self.spec.gpu.runtime_class_name:
            pod.setdefault("runtimeClassName", self.spec.gpu.runtime_class_name)

        server = serving_container(pod)
        if not requested_shares(pod, resource):
            _part(_part(server, "resources"), "limits")[resource] = "1"
        _part(server, "lifecycle").setdefault("preStop", _pre_stop(pod))
        pod["tolerations"] = (pod.get("tolerations") or []) + gpu_tolerations(model, resource)

        labels = labels_of(model.template) | self.owner.labels(pair)
        annotations = annotations_of(model.template)
        revision = digest([labels, annotations, pod])
        # After the revision, so that pods which were made without it are not replaced for it.
        if lacks_probe(model.template):
            probe = {"tcpSocket": {"port": port_of(model.template)}, "periodSeconds": 2}
            server["readinessProbe"] = probe | {"failureThreshold": 5, "timeoutSeconds": 2}
        metadata = {"labels": labels, "annotations": annotations | {REVISION: revision}}
        return {"metadata": metadata, "spec": pod}


def _pre_stop(pod: Object) -> Object:
    grace = pod.get("terminationGracePeriodSeconds", _PRE_STOP_SECONDS)
    return {"sleep": {"seconds": min(_PRE_STOP_SECONDS, grace)}}


def _part(parent: Object, key: str) -> Object:
    part: Object = parent.get(key) or {}
    parent[key] = part
    return part
