"""The released operator is replaced by this one in mid-plan, and nothing that runs is touched."""

import subprocess
import sys
import tarfile

import pytest

from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.processes import eventually, run
from tests.cluster.site import pair
from tests.integration.support.views import (
    had_its_chance,
    node_is,
    pod_ids,
    pods_on,
    set_load,
    set_ready,
    settles,
)
from tests.plans import MODEL, NODES

pytestmark = pytest.mark.usefixtures("safety")

RELEASED = "541440b"


@pytest.fixture
def released(tmp_path):
    """The environment in which `python -m edgewatt` is that release, taken from git's history."""
    archive, folder = tmp_path / "released.tar", tmp_path / "released"
    git = ("git", "archive", f"--output={archive}", f"{RELEASED}:operator")
    if subprocess.run(git, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this copy lacks the history back to {RELEASED}: git fetch --unshallow")
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    environment = {"PYTHONPATH": str(folder)}
    where = run(sys.executable, "-c", "import edgewatt; print(edgewatt.__file__)", env=environment)
    assert where.stdout.startswith(str(folder))
    return environment


def _generations(site):
    return {key: item["metadata"]["generation"] for key, item in site.deployments().items()}


def test_pods_routes_and_sleeping_machines_are_taken_over(site, metal3, proxy, released):
    metal3.add(*NODES)
    old = site.start_operator(env=released)
    model = plans.model(pod_annotations={"held": site.node_name("market")})
    site.apply(plans.spec(0.5, models=[model], **plans.POWER_OFF))
    eventually(lambda: metal3.off() == {"market", "stadium"})

    # In mid-rollout: one replica serves, one is starting, and a machine is off.
    set_load(site, 1.5)
    eventually(lambda: len(pod_ids(site)) == 2)
    node_is(site, "stadium", "Off")
    pods, switched = pod_ids(site), list(metal3.switched)
    generations = _generations(site)
    assert old.terminate() == 0

    new = site.start_operator(server=proxy.address)
    had_its_chance(site, new)
    node_is(site, "stadium", "Off")
    assert (pod_ids(site), metal3.switched) == (pods, switched)
    assert _generations(site) == generations
    touched = [call.path for call in proxy.writes()]
    assert not [path for path in touched if "/nodes/" in path or "/httproutes" in path]

    (starting,) = pods_on(site, "market")
    set_ready(site, starting, True)
    settles(site, "harbor", "market", cordoned=["stadium"])
    set_load(site, 2.5)
    settles(site, *NODES, cordoned=[])
    assert pods.items() < pod_ids(site).items()
    # The default probe comes with each replica's next start.
    probed = [pair(pod) for pod in site.pods() if "readinessProbe" in pod["spec"]["containers"][0]]
    assert probed == [(MODEL, "stadium")]
