"""The dry run of a pod template is the same request as its real write."""

from tests.integration.support import plans
from tests.integration.support.views import not_ready_because, settles

AWKWARD = "🚀 \U00020000 é \x7f \x85 \x9f \u2028 \ufeff \ufffe \t\n \\ud83d \" ' # : \x1b"


def _spec(**container):
    model = plans.model()
    model["template"]["spec"]["containers"][0] |= container
    return plans.spec(0.5, nodes=["harbor"], models=[model])


def test_any_character_reaches_the_pod(site):
    site.add_nodes("harbor")
    site.start_operator()
    env = [{"name": "GREETING", "value": AWKWARD}]
    plan = {"apiVersion": "edgewatt.dev/v1alpha1", "kind": "PlacementPlan"}
    site.api.create("placementplans", plan | {"metadata": {"name": "plan"}, "spec": _spec(env=env)})
    settles(site, "harbor")
    assert site.pods()[0]["spec"]["containers"][0]["env"] == env


def test_what_an_apply_refuses_is_an_invalid_spec(site):
    site.add_nodes("harbor")
    site.start_operator()
    for container, named in (
        ({"env": [{"name": "TWICE", "value": v} for v in "12"]}, ["env", "TWICE"]),
        ({"ports": [{"containerPort": 8000, "name": n} for n in "ab"]}, ["ports", "8000"]),
        ({"env": [{"name": "NUMBER", "value": 1}]}, ["NUMBER", "value"]),
        ({"imagePulPolicy": "Always"}, ["imagePulPolicy"]),
        ({"resources": {"limits": {"memory": "lots"}}}, ["quantit"]),
    ):
        site.apply(_spec(**container))
        message = not_ready_because(site, "InvalidSpec")["message"]
        assert message.startswith("spec.models[0].template")
        assert all(word in message for word in named), message
        assert "dry-run" not in message
    assert site.deployments() == {}
