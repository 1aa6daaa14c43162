"""`make image-test`: the built image, run as the installed chart would run it. It needs root."""

import time

import pytest
import requests

from edgewatt import __version__
from edgewatt.api.base import API_VERSION, EDGE_NODE_LABEL, KIND
from tests.cluster.api import is_ready
from tests.cluster.installation import CHART, Metrics
from tests.cluster.isolation import in_network_namespace, is_isolated
from tests.cluster.processes import LOOPBACK, PATIENCE, eventually, run
from tests.image.container import BASE, IMAGE, Container, build
from tests.integration.support import plans

NAMESPACE = "edgewatt-system"
SLOT_SECONDS = 10


@pytest.fixture(autouse=True)
def image(tmp_path_factory):
    """Built outside the test's network namespace, where wheels can be fetched."""
    if is_isolated():
        yield
        return
    build(tmp_path_factory.mktemp("wheels"))
    yield
    run("buildah", "rmi", f"{IMAGE}:{__version__}", BASE)


@pytest.fixture
def pod(empty_cluster):
    cluster = empty_cluster
    for name in plans.NODES:
        cluster.add_node(name, {EDGE_NODE_LABEL: name})
    cluster.add_node("core", resources={})
    values = f"image.repository={IMAGE}"
    flags = ("--namespace", NAMESPACE, "--create-namespace", "--wait", "--set", values)
    cluster.helm("install", "edgewatt", CHART, *flags)
    return cluster.api(NAMESPACE).list("pods")[0]


@pytest.fixture
def container(empty_cluster, pod, tmp_path):
    running = Container(pod, empty_cluster.api(NAMESPACE), tmp_path)
    yield running
    print(running.log)
    running.remove()


# The chart has the operator listen on every address.
@in_network_namespace
def test_the_image_takes_a_plan_through_its_slots(empty_cluster, pod, container):
    cluster = empty_cluster
    api, (declared,) = cluster.api("default"), pod["spec"]["containers"]

    def get(path):
        return requests.get(f"http://{LOOPBACK}:{declared['ports'][0]['containerPort']}{path}")

    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        container.until(lambda path=declared[probe]["httpGet"]["path"]: get(path).ok)
    assert container.exec("id", "-u").stdout == "65532\n"
    assert "Read-only" in container.exec("touch", "/var/tmp/file").stderr

    # Each load lasts two slots, so that a slow machine sees it too.
    loads = (0.5, 0.5, 2.5, 2.5, 1.5, 1.5)
    spec = plans.spec(*loads, slot=SLOT_SECONDS, start=time.time() + SLOT_SECONDS / 2)
    cluster.apply(
        {"apiVersion": API_VERSION, "kind": KIND, "metadata": {"name": "day"}, "spec": spec}
    )

    def cordoned():
        nodes = api.list("nodes")
        return {node["metadata"]["name"] for node in nodes if node["spec"].get("unschedulable")}

    for count in (1, 3, 2):

        def settled(nodes=plans.NODES[:count]):
            assert is_ready(api.get("placementplans", "day"))
            assert {each["spec"]["nodeName"] for each in api.list("pods")} == set(nodes)
            assert cordoned() == set(plans.NODES) - set(nodes)
            assert Metrics(get("/metrics").text).value("nodes_on") == len(nodes)

        eventually(settled)
    assert Metrics(get("/metrics").text).value("reconcile_errors_total") == 0

    cluster.kubectl("delete", "pplan/day", f"--timeout={PATIENCE}s")
    assert not cordoned()
    assert container.terminate() == 0
    assert "holderIdentity" not in cluster.api(NAMESPACE).get("leases", "edgewatt")["spec"]
    assert not [word for word in ("Traceback", "forbidden", "Read-only") if word in container.log]
