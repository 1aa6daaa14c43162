"""A plan of as many nodes as the CRD allows, whose spec leaves little room for a status."""

import json

import pytest

from tests import plans
from tests.cluster.processes import eventually


@pytest.mark.parametrize(("spec_bytes", "nodes"), [(1_250_000, 1000), (1_400_000, 0)])
def test_its_status_is_cut_down_to_fit(site, spec_bytes, nodes):
    names = [f"{'edge-' * 8}{number}" for number in range(1000)]
    raw = plans.spec(0.5, nodes=names, mode="Preview")
    padding = "x" * (spec_bytes - len(json.dumps(raw, separators=(",", ":"))))
    raw["models"][0]["template"]["spec"]["containers"][0]["args"] = [padding]
    operator = site.start_operator()
    site.apply(raw)
    status = eventually(lambda: site.status()["leftOut"] and site.status())
    assert len(status["nodes"]) == nodes
    assert status["conditions"]
    assert len(operator.scrape().select("node_on")) == 1000
