"""A plan with no `costs` runs under Energy, even one that the last release's CRD stored."""

import subprocess

import pytest

from tests import plans
from tests.cluster.base import GPU, ROOT
from tests.cluster.processes import eventually
from tests.plans import MODEL, NODES

RELEASED = "58de54f"


@pytest.fixture
def cluster(empty_cluster):
    """A cluster of its own, since the test changes the CRD."""
    empty_cluster.install_gateway_api()
    return empty_cluster


@pytest.fixture
def released_crd(tmp_path):
    git = ("git", "show", f"{RELEASED}:crds/placementplans.yaml")
    shown = subprocess.run(git, cwd=ROOT, capture_output=True)
    if shown.returncode:
        pytest.skip(f"this copy lacks the history back to {RELEASED}: git fetch --unshallow")
    (tmp_path / "crd.yaml").write_bytes(shown.stdout)
    return tmp_path / "crd.yaml"


def test_only_the_costs_that_a_user_wrote_make_a_plan_one_for_weights(cluster, site, released_crd):
    def stored(name):
        return site.api.get("placementplans", name)["spec"]

    def unit(name):
        site.wait_for("Ready", name=name)
        return site.status(name)["slot"].get("costUnit")

    preview = plans.spec(0.5, mode="Preview")
    cluster.install_crds(released_crd)
    site.add_nodes(*NODES, resources={GPU: 2})
    # Its model fills a card, though the stored limits say 70%.
    site.apply(plans.with_cards(plans.spec(1.5, models=[plans.model(memoryMB=16_000)]), 2, 2, 2))
    site.apply(preview | {"costs": {"nodeOn": 900}}, "old-weights")
    assert len(stored("plan")["costs"]) == len(stored("old-weights")["costs"]) == 8

    cluster.install_crds()

    def fills_in_no_costs():
        site.kubectl("delete", "pplan", "new", "--ignore-not-found")
        site.apply(preview, "new")
        assert not {"costs", "objective"} & stored("new").keys()

    eventually(fills_in_no_costs)
    site.apply(preview | {"costs": {"cloud": 200}}, "new-weights")
    assert stored("new-weights")["costs"] == {"cloud": 200}
    assert (len(stored("plan")["costs"]), stored("plan")["limits"]["modelMemory"]) == (8, 0.7)

    site.start_operator()
    names = ("plan", "new", "old-weights", "new-weights")
    assert [unit(name) for name in names] == ["W", "W", None, None]
    assert (site.serving(), len(site.pods())) == ({MODEL: {"harbor"}}, 2)
