"""Whatever keeps a replica from its node, a healthy node takes over without waiting for a timeout.

`readyTimeout` is ten minutes here, which is longer than a test waits.
"""

import pytest

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.causes import CAUSES, serve_until
from tests.integration.support.views import (
    WITHOUT_RESYNC,
    had_its_chance,
    node_is,
    pod_ids,
    route_shares,
    settles,
)
from tests.plans import MODEL, NODES, STATION


@pytest.mark.parametrize("name", CAUSES)
def test_the_next_healthy_node_takes_over(site, name):
    function, reason = CAUSES[name]
    serve_until(site, function, command=WITHOUT_RESYNC)()
    settles(site, "market")
    assert route_shares(site) == {(STATION, MODEL): {"market": 1}}
    assert set(site.deployments()) == {(MODEL, "harbor"), (MODEL, "market")}
    avoided = [entry["edgeNode"] for entry in site.status()["avoided"]]
    if reason:
        node_is(site, "harbor", "Unusable", reason)
        assert "market" not in avoided
    else:
        assert avoided == ["harbor"]


def test_a_taint_that_only_stops_new_pods_leaves_the_one_that_serves(site, safety):
    site.add_nodes(*NODES)
    operator = site.start_operator()
    tolerant = plans.model("tolerant")
    tolerant["template"]["spec"]["tolerations"] = [{"key": "team", "operator": "Exists"}]
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    before = pod_ids(site)

    site.patch_node("harbor", spec={"taints": [{"key": "team", "effect": "NoSchedule"}]})
    had_its_chance(site, operator)
    assert pod_ids(site) == before
    site.apply(plans.spec(0.5, models=[plans.model(), tolerant]))
    eventually(lambda: site.serving() == {MODEL: {"harbor"}, "tolerant": {"harbor"}})
    assert before.items() < pod_ids(site).items()

    site.apply(plans.spec(0.5, models=[plans.model("new"), plans.model(), tolerant]))
    eventually(lambda: site.serving().get("new") == {"market"})


def test_cpu_limits_the_models_on_a_node(site, safety):
    site.add_nodes(*NODES)
    site.start_operator()
    models = [plans.model(name) for name in ("a", "b")]
    for model in models:
        loader = {"name": "load", "image": "loader", "resources": {"limits": {"cpu": "40000m"}}}
        model["template"]["spec"]["initContainers"] = [loader]
    site.apply(plans.spec(0.2, models=models))
    site.wait_for("Ready")
    assert sorted(node for _, node in site.deployments()) == ["harbor", "market"]


@pytest.mark.parametrize("denied", ["pods", "deployments"])
def test_a_policy_that_denies_one_node_is_planned_around(site, denied):
    site.add_nodes(*NODES)
    head = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": site.name}}
    rule = {"apiGroups": ["", "apps"], "apiVersions": ["v1"], "operations": ["CREATE"]}
    allowed = "object.metadata.?labels[?'edgewatt.dev/edge-node'].orValue('') != 'stadium'"
    here = {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": site.name}}}
    policy = {
        "matchConstraints": {"resourceRules": [rule | {"resources": [denied]}], **here},
        "validations": [{"expression": allowed, "message": "the stadium is taken"}],
    }
    binding = {"policyName": site.name, "validationActions": ["Deny"]}
    site.cluster.apply(
        head | {"kind": "ValidatingAdmissionPolicy", "spec": policy},
        head | {"kind": "ValidatingAdmissionPolicyBinding", "spec": binding},
    )
    labelled = "--labels=edgewatt.dev/edge-node=stadium"
    trial = ("run", "x", labelled) if denied == "pods" else ("create", "-f", "-")
    deployment = site.kubectl(
        "create", "deployment", "x", "--image=x", "--dry-run=client", "-oyaml"
    )
    manifest = deployment.stdout.replace("app: x", "edgewatt.dev/edge-node: stadium")
    flags = ("--dry-run=server", *["--image=x"] * (denied == "pods"))
    eventually(lambda: "taken" in site.kubectl(*trial, *flags, input=manifest, check=False).stderr)

    site.start_operator(command=WITHOUT_RESYNC)
    spec = plans.spec(0.5)
    spec["edgeNodes"][2] |= {"idleWatts": 10, "peakWatts": 20}
    site.apply(spec)
    settles(site, "harbor")
    (avoided,) = site.status()["avoided"]
    assert avoided["edgeNode"] == "stadium"
    assert "the stadium is taken" in avoided["message"]


def test_pod_security_is_named_at_once_and_the_plan_goes_on_when_it_is_lifted(site):
    def enforce(level):
        labels = {"pod-security.kubernetes.io/enforce": level}
        site.api.patch("namespaces", site.name, {"metadata": {"labels": labels}})

    site.add_nodes(*NODES)
    enforce("restricted")
    site.start_operator(command=WITHOUT_RESYNC)
    site.apply(plans.spec(0.5))
    eventually(lambda: "violates PodSecurity" in site.condition("Ready")["message"])
    # While nothing serves, no healthy node is kept cordoned.
    eventually(lambda: site.scaled_up() == {MODEL: set(NODES)})
    eventually(lambda: site.cordoned() == set())

    enforce("privileged")
    site.wait_for("Ready")
    eventually(lambda: len(site.pods()) == 1)
