"""The wheel works away from the checkout."""

import json
import sys
import sysconfig
import venv

import yaml

from edgewatt.api.base import EDGE_NODE_LABEL
from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.processes import run
from tests.integration.support.views import delete_plan, marked, settles


def _install_wheel(folder):
    """A new environment with the wheel in it. It borrows the dependencies, but not our source."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv/bin/python"
    pip = (sys.executable, "-m", "pip", "--python", python)
    run(*pip, "install", "--no-index", "--no-deps", *folder.glob("*.whl"))
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    origin = run(python, "-c", "import edgewatt; print(edgewatt.__file__)", cwd=folder).stdout
    assert origin.startswith(str(packages))
    return folder / "venv/bin/edgewatt"


def test_plan_and_run_from_the_wheel(site, tmp_path):
    edgewatt = _install_wheel(tmp_path)
    first, second = nodes = [f"{site.name}-{number}" for number in (1, 2)]
    site.node_label = EDGE_NODE_LABEL
    site.add_nodes(*nodes)
    spec = plans.spec(0.5, nodes=nodes)
    site.start_operator(command=[edgewatt], cwd=tmp_path)
    site.apply(spec)
    settles(site, first, cordoned=[second])

    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(site.api.get("placementplans", "plan")))
    for method in ("one-step", "one-step-exact"):
        offline = run(edgewatt, "plan", "plan.yaml", "--method", method, "-o", "json", cwd=tmp_path)
        assert json.loads(offline.stdout)["slots"][0]["nodesOn"] == [first]
    delete_plan(site)
    assert marked(site) == set()
