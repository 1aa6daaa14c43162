"""Pod templates, as the API server judges them."""

import json

from tests import plans, templates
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


def test_validate_and_the_api_server_agree(site):
    def is_accepted(template):
        labels = {"app": "dry"}
        own = template.get("metadata", {})
        metadata = own | {"labels": own.get("labels", {}) | labels}
        spec = {"selector": {"matchLabels": labels}, "template": template | {"metadata": metadata}}
        head = {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "dry"}}
        flags = ("--server-side", "--dry-run=server", "--namespace", site.name, "-f", "-")
        done = site.cluster.kubectl(
            "apply", *flags, input=json.dumps(head | {"spec": spec}), check=False
        )
        return done.returncode == 0

    assert is_accepted(templates.SOUND)
    assert [words for words, each in templates.DOUBTFUL.items() if not is_accepted(each)] == []
    assert [words for words, each in templates.REFUSED.items() if is_accepted(each)] == []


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
