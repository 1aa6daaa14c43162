"""The Deployment and the Service of one model on one edge node."""

import copy
from dataclasses import dataclass, field

from edgewatt.api.base import GROUP
from edgewatt.api.gpu import model_shares, node_resource, requested_shares
from edgewatt.api.spec import Spec
from edgewatt.api.template import port_of
from edgewatt.cluster.client import DEPLOYMENTS, SERVICES, Object
from edgewatt.cluster.objects import annotations_of, labels_of
from edgewatt.cluster.owner import Owner, digest
from edgewatt.core.plan import Template
from edgewatt.core.terms import Pair

REVISION = f"{GROUP}/revision"  # on pods: a hash of the template that they were made from
MEMORY_MB = f"{GROUP}/memory-mb"  # on Deployments: outlives the model's entry in the plan
MODEL_NAME = f"{GROUP}/model-name"  # on Deployments: in full, where the label is cut short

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

        containers = pod["containers"]
        server = next((each for each in containers if each.get("ports")), containers[0])
        if not requested_shares(pod, resource):
            _part(_part(server, "resources"), "limits")[resource] = "1"
        _part(server, "lifecycle").setdefault("preStop", _pre_stop(pod))

        shares = model_shares(model, resource)
        taints = {*shares, *(f"{name.split('/')[0]}/gpu" for name in shares)}
        tolerations = pod.get("tolerations") or []
        pod["tolerations"] = tolerations + [
            {"key": key, "operator": "Exists", "effect": "NoSchedule"}
            for key in sorted(taints - {each.get("key") for each in tolerations})
        ]

        labels = labels_of(model.template) | self.owner.labels(pair)
        annotations = annotations_of(model.template)
        revision = digest([labels, annotations, pod])
        metadata = {"labels": labels, "annotations": annotations | {REVISION: revision}}
        return {"metadata": metadata, "spec": pod}


def _pre_stop(pod: Object) -> Object:
    grace = pod.get("terminationGracePeriodSeconds", _PRE_STOP_SECONDS)
    return {"sleep": {"seconds": min(_PRE_STOP_SECONDS, grace)}}


def _part(parent: Object, key: str) -> Object:
    part: Object = parent.get(key) or {}
    parent[key] = part
    return part
