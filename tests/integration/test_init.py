"""`edgewatt init` on objects as a real API server stores them, with its defaults filled in."""

import yaml

from tests.manual import Shell
from tests.unit.cli.objects import deployment, manifest

VERSIONS = {"Deployment": "apps/v1", "Service": "v1", "HTTPRoute": "gateway.networking.k8s.io/v1"}


def drafted(site, folder, *objects):
    """The plan's spec, and the warnings."""
    site.add_nodes("harbor")
    documents = [each | {"apiVersion": VERSIONS[each["kind"]]} for each in objects]
    (folder / "today.yaml").write_text(yaml.safe_dump_all(documents))
    Shell(folder, site.cluster, site.name).run(
        "kubectl create -f today.yaml",
        f"edgewatt init --node-label {site.node_label} > plan.yaml 2> warnings",
    )
    plan = yaml.safe_load((folder / "plan.yaml").read_text())
    return plan["spec"], (folder / "warnings").read_text()


def test_a_deployment_that_the_api_server_took_is_drafted_whatever_its_faults(site, tmp_path):
    twice = [{"name": "MODE", "value": value} for value in ("slow", "fast")]
    spec, warnings = drafted(site, tmp_path, deployment("ocr", env=twice), deployment("asr"))
    assert [model["name"] for model in spec["models"]] == ["asr", "ocr"]
    assert 'containers[0].env[1].name: "MODE" is a duplicate' in warnings


def test_a_routes_defaults_are_no_cause_for_a_warning_but_its_other_rules_are(site, tmp_path):
    ports, to = [{"port": 80, "targetPort": 8000}], {"backendRefs": [{"name": "ocr", "port": 80}]}
    rules = [to | {"matches": [{"path": {"value": path}}]} for path in ("/read", "/legacy")]
    spec, warnings = drafted(
        site,
        tmp_path,
        deployment("ocr"),
        manifest("Service", "ocr", {"selector": {"app": "ocr"}, "ports": ports}),
        manifest("HTTPRoute", "ocr", {"parentRefs": [{"name": "public"}], "rules": rules}),
    )
    assert spec["models"][0]["pathPrefix"] == "/read"
    assert spec["routing"]["gateway"] == {"name": "public"}
    assert [line for line in warnings.splitlines() if "HTTPRoute" in line] == [
        "warning: ocr: the plan will not route /legacy as HTTPRoute ocr does"
    ]
