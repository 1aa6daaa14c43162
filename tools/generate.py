"""Write every generated file: `make generate`. Tests fail when one of them is stale."""

import json
import re
from pathlib import Path

import yaml

from edgewatt.api import crd
from tests.cluster.processes import run
from tests.cluster.programs import program
from tools import reference
from tools.dashboard import dashboard

ROOT = Path(__file__).resolve().parent.parent
CHART = ROOT / "charts/edgewatt"
ALERTS = CHART / "files/alerts.yaml"
DASHBOARD = CHART / "files/dashboard.json"
NAMESPACE = "edgewatt-system"
NOTICE = "Written by `make generate`. Do not edit."


def from_code() -> dict[Path, str]:
    """The files that follow from the schema, the metrics and the alerts."""
    plans, edge_nodes = map(_to_yaml, crd.definitions())
    tables = {"metrics": reference.metrics(), "alerts": reference.alerts(ALERTS)}
    metrics_page = re.sub(
        r"(?s)(<!-- (\w+): make generate -->\n).*?(<!-- end -->)",
        lambda match: match[1] + tables[match[2]] + match[3],
        (ROOT / "docs/metrics.md").read_text(encoding="utf-8"),
    )
    return {
        ROOT / "crds/placementplans.yaml": plans,
        ROOT / "crds/edgenodes.yaml": edge_nodes,
        # Helm and Kustomize each read only below their own folder.
        CHART / "files/crd.yaml": plans,
        CHART / "files/edge-node-crd.yaml": edge_nodes,
        ROOT / "deploy/crd.yaml": _to_yaml(*crd.definitions()),
        ROOT / "docs/edge-nodes.md": f"<!-- {NOTICE} -->\n{reference.edge_node_page()}",
        ROOT / "docs/reference.md": f"<!-- {NOTICE} -->\n{reference.page()}",
        ROOT / "docs/metrics.md": metrics_page,
        DASHBOARD: json.dumps(dashboard(), indent=2) + "\n",
    }


def from_chart() -> dict[Path, str]:
    """The chart with its default values, for `kubectl apply -k`."""
    objects = render("--set", "crd.install=false")
    for item in objects:
        for part in (item, item.get("spec", {}).get("template")):
            if part:
                del part["metadata"]["labels"]["app.kubernetes.io/managed-by"]
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": NAMESPACE, "labels": labels}
    namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}
    kustomization = {
        "apiVersion": "kustomize.config.k8s.io/v1beta1",
        "kind": "Kustomization",
        "resources": ["crd.yaml", "operator.yaml"],
    }
    return {
        ROOT / "deploy/operator.yaml": _to_yaml(namespace, *objects),
        ROOT / "deploy/kustomization.yaml": _to_yaml(kustomization),
    }


def render(*flags: str) -> list[crd.Json]:
    """The chart's objects, in an order that does not depend on Helm's version."""
    done = run(program("helm"), "template", "edgewatt", CHART, "--namespace", NAMESPACE, *flags)
    objects = filter(None, yaml.safe_load_all(done.stdout))
    return sorted(objects, key=lambda item: (item["kind"], item["metadata"]["name"]))


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _to_yaml(*documents: object) -> str:
    return f"# {NOTICE}\n" + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=100)


if __name__ == "__main__":
    for files in (from_code, from_chart):
        for path, text in files().items():
            path.write_text(text, encoding="utf-8")
