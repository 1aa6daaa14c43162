import pytest

from edgewatt.cluster.nodes import read_other_pod


def is_control_plane(name="pod", labels=None, container="main", image="example.invalid/main:1"):
    metadata = {"namespace": "kube-system", "name": name, "labels": labels}
    spec = {"nodeName": "gpu-1", "containers": [{"name": container, "image": image}]}
    return read_other_pod({"metadata": metadata, "spec": spec}, ()).control_plane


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
