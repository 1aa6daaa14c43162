import asyncio

import pytest

from edgewatt.cluster.client import ApiError
from edgewatt.cluster.neighbours import Neighbours, read_other_pod
from edgewatt.cluster.settings import Settings


def is_control_plane(name="pod", labels=None, container="main", image="example.invalid/main:1"):
    metadata = {"namespace": "kube-system", "name": name, "labels": labels}
    spec = {"nodeName": "gpu-1", "containers": [{"name": container, "image": image}]}
    return read_other_pod({"metadata": metadata, "spec": spec}, Settings()).control_plane


@pytest.mark.parametrize(
    "sign",
    [
        {"name": "etcd-gpu-1"},
        {"labels": {"component": "kube-scheduler"}},
        {"labels": {"k8s-app": "kube-apiserver"}},
        {"labels": {"tier": "control-plane"}},
        {"container": "kube-controller-manager"},
        {"image": "example.invalid:5000/rancher/hardened-etcd:v3.5@sha256:00"},
    ],
    ids=str,
)
def test_any_one_sign_shows_a_pod_of_the_control_plane(sign):
    assert is_control_plane(**sign)


@pytest.mark.parametrize("name", ["kube-proxy", "kube-apiserver-proxy", "haproxy", "etcd-exporter"])
def test_what_runs_on_every_worker_is_not_the_control_plane(name):
    assert not is_control_plane(f"{name}-gpu-1", {"component": name}, name, f"etcd/{name}:1")


class WithLonghorn:
    """An API server whose list of Longhorn's replicas has these Nodes, or is refused."""

    def __init__(self, answer):
        self._answer = answer

    async def page(self, selection, *_):
        nodes = self._answer if selection.resource.plural == "replicas" else []
        if isinstance(nodes, int):
            raise ApiError(nodes, "refused")
        items = [
            {"metadata": {"name": name, "resourceVersion": "1"}, "spec": {"nodeID": name}}
            for name in nodes
        ]
        return {"items": items, "metadata": {"resourceVersion": "1"}}

    async def watch(self, *_):
        yield await asyncio.Future()


@pytest.mark.parametrize(
    ("answer", "dispensable"), [(["gpu-1"], False), (["gpu-2"], True), (404, True), (403, False)]
)
def test_longhorn_keeps_on_only_the_machines_that_may_hold_its_data(answer, dispensable):
    labels = {"longhorn.io/component": "instance-manager"}
    metadata = {"namespace": "longhorn-system", "name": "instance-manager-1", "labels": labels}

    async def read():
        neighbours = Neighbours(WithLonghorn(answer), Settings(), lambda: None)
        pod = neighbours.placed({"metadata": metadata, "spec": {"nodeName": "gpu-1"}})
        return await neighbours.read([pod])

    assert [pod.dispensable for pod in asyncio.run(read())] == [dispensable]
