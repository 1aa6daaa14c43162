"""The paper's largest network, whose spec alone is over the limit for annotations."""

import json
import sys

import pytest
import yaml

from tests.cluster import shared_cluster
from tests.cluster.base import GPU
from tests.cluster.processes import PATIENCE, eventually, run
from tests.integration.support.views import route_shares
from tests.plans import stamp


@pytest.fixture
def cluster():
    """Its own. So many writes at once can delay the shared one's Leases until Nodes go NotReady."""
    with shared_cluster(default_timings=True) as own:
        yield own


def test_network_18_is_applied_and_reconciled(site, clock):
    start = f"--start={stamp(clock.began)}"
    manifest = run(sys.executable, "-m", "edgewatt", "generate", "--network=18", start)
    spec = yaml.load(manifest.stdout, yaml.CSafeLoader)["spec"]
    assert len(json.dumps(spec, separators=(",", ":"))) > 256 * 1024
    site.add_nodes(*(node["name"] for node in spec["edgeNodes"]), resources={GPU: 64})
    site.start_operator(command=clock.command)
    site.kubectl("apply", "--server-side", "-f", "-", input=manifest.stdout)

    # If the plan moves meanwhile, what it leaves must be able to drain. The slot does not end.
    clock.allow(clock.began + 600)

    def is_at_its_plan():
        site.wait_for("Ready", name="net18", timeout=3 * PATIENCE)
        planned = {model["name"]: set(model["nodes"]) for model in site.status("net18")["models"]}
        assert site.serving("net18") == planned
        assert len(planned) == len(spec["models"])
        routes = route_shares(site)
        assert len(routes) == len(spec["baseStations"]) * len(spec["models"])
        assert all(split and set(split) <= planned[model] for (_, model), split in routes.items())

    eventually(is_at_its_plan, timeout=3 * PATIENCE, every=2)
    assert not site.api.get("placementplans", "net18")["metadata"].get("annotations")
