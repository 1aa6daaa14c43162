"""docs/install.md, step by step, with the real helm and kubectl.

The operator's pods are simulated like all others, so a process with their account stands in.
"""

import os
import re
import shutil
import sys

import yaml

from edgewatt.api.base import EDGE_NODE_LABEL, GROUP
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.installation import Installation
from tests.cluster.processes import PATIENCE, eventually, run
from tools.generate import CHART, NAMESPACE, ROOT

CRD = f"placementplans.{GROUP}"
RELEASE = ("edgewatt", "--namespace", NAMESPACE, "--wait")
TIMEOUT = f"--timeout={PATIENCE}s"
KINDS = "all,sa,cm,lease,pdb,netpol,role,rolebinding,clusterrole,clusterrolebinding"


def edgewatt(cluster, *arguments, **options):
    env = os.environ | {"KUBECONFIG": str(cluster.kubeconfig)}
    return run(sys.executable, "-m", "edgewatt", *arguments, env=env, **options)


def traces(cluster):
    names = cluster.kubectl("get", KINDS, "--all-namespaces", "-o", "name").stdout.split()
    return [name for name in names if "edgewatt" in name or "my-model" in name]


def marks(cluster):
    """All that an operator could have changed on the Nodes."""
    return {
        node["metadata"]["name"]: (
            node["metadata"]["labels"],
            {key for key in node["metadata"].get("annotations", {}) if GROUP in key},
            node["spec"],
        )
        for node in cluster.api().list("nodes")
    }


def operator_nodes(cluster):
    """Where the replicas run, once there are just two and both are Ready."""
    pods = cluster.api(NAMESPACE).list("pods")
    assert [is_ready(pod) for pod in pods] == [True, True]
    return {pod["spec"]["nodeName"] for pod in pods}


def test_from_install_to_an_uninstall_that_leaves_no_trace(empty_cluster, tmp_path):
    cluster, api = empty_cluster, empty_cluster.api("default")
    for name in ("harbor", "market"):
        cluster.add_node(name, {EDGE_NODE_LABEL: name, f"{GPU}.memory": "15360"})
        api.patch("nodes", name, {"spec": {"taints": [{"key": GPU, "effect": "NoSchedule"}]}})
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    api.create("namespaces", {"metadata": {"name": NAMESPACE, "labels": labels}})
    before = marks(cluster)
    assert "is edgewatt installed?" in edgewatt(cluster, "status", check=False).stderr

    # With no values, where every Node is an edge node.
    cluster.helm("lint", "--strict", CHART)
    assert "WARNING" not in cluster.helm("install", *RELEASE, CHART).stdout
    assert eventually(lambda: operator_nodes(cluster))

    installation = Installation(cluster, NAMESPACE, tmp_path)
    try:
        operator = installation.start().wait_ready()
        plan = yaml.safe_load(edgewatt(cluster, "init").stdout)
        assert [node["gpuMemoryMB"] for node in plan["spec"]["edgeNodes"]] == [15360, 15360]
        for mode in ("Preview", "Apply"):
            plan["spec"]["mode"] = mode
            cluster.apply(plan)
            cluster.kubectl("wait", "--for=condition=Ready", TIMEOUT, "pplan/edge")
        eventually(lambda: " Idle " in edgewatt(cluster, "status", "edge").stdout, every=1)
        assert marks(cluster) == before

        def machines():
            head, *rows = (
                line.split()
                for line in cluster.kubectl("get", "edgenodes").stdout.splitlines() or [""]
            )
            assert head == ["NAME", "STATE", "EST-WATTS", "WANTED-BY", "REASON", "NODE", "AGE"]
            harbor, market = map(" ".join, rows)
            assert re.match(r"harbor On \d+ default/edge, edgewatt-system/\S+ MinReplicas", harbor)
            assert re.match(r"market On 180 edgewatt-system/\S+ OtherPods market", market)

        eventually(machines, every=1)
        api.patch("placementplans", "edge", {"spec": {"idleNodes": "Cordon"}})
        eventually(lambda: marks(cluster) != before)
        (replica,) = api.list("pods")

        # To a release with another CRD, and power-off: the operator must leave the edge nodes.
        later = shutil.copytree(CHART, tmp_path / "later")
        crd = later / "files/crd.yaml"
        crd.write_text(crd.read_text().replace("- pplan", "- pplan\n    - later"))
        cluster.add_node("core", resources={})
        before["core"] = marks(cluster)["core"]
        values = "grants.powerOff={*},networkPolicy.enabled=true,monitoring.dashboard.enabled=true"
        cluster.helm("upgrade", *RELEASE, later, "--reset-then-reuse-values", "--set", values)
        assert "later" in api.get("customresourcedefinitions", CRD)["spec"]["names"]["shortNames"]
        eventually(lambda: operator_nodes(cluster) == {"core"})
        assert [pod["metadata"]["uid"] for pod in api.list("pods")] == [replica["metadata"]["uid"]]
        assert operator.scrape().value("leader") == 1

        cluster.kubectl("delete", "placementplans", "--all", "--all-namespaces", TIMEOUT)
        eventually(lambda: not api.list("edgenodes"))
        assert operator.terminate() == 0
    finally:
        installation.stop()

    cluster.helm("uninstall", *RELEASE)
    eventually(lambda: marks(cluster) == before)
    eventually(lambda: not traces(cluster), every=1)
    assert api.get("customresourcedefinitions", CRD)


def test_kustomize_installs_the_same_and_helm_respects_its_crd(empty_cluster):
    cluster = empty_cluster
    cluster.add_node("core", resources={})
    cluster.add_node("harbor", {EDGE_NODE_LABEL: "harbor"})

    cluster.kubectl("apply", "--server-side", "-k", ROOT / "deploy")
    eventually(lambda: operator_nodes(cluster) == {"core"})

    other = ("other", "--namespace", "default")
    assert "WARNING: the PlacementPlan CRD" in cluster.helm("install", *other, CHART).stdout
    cluster.helm("uninstall", *other)

    cluster.kubectl("delete", "-k", ROOT / "deploy", TIMEOUT)
    eventually(lambda: not traces(cluster), every=1)
    assert not cluster.api().get("customresourcedefinitions", CRD)
