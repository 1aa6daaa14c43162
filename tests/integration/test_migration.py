"""docs/migrating.md, by its own commands: live traffic moves to a plan and back with no gap."""

import time

import yaml

from edgewatt.api.base import MODEL_LABEL
from tests.cluster.base import GPU
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.integration.support import traffic
from tests.manual import Shell, commands_of

MODEL = "detector"


def running_today():
    labels = {"app": MODEL}
    server = {"name": "server", "image": "example.invalid/server:1"}
    server |= {"ports": [{"containerPort": 8000}], "resources": {"limits": {GPU: 1}}}
    notes = {f"test.edgewatt.dev/{key}": value for key, value in traffic.SERVED.items()}
    template = {
        "metadata": {"labels": labels, "annotations": notes},
        "spec": {"containers": [server]},
    }
    rule = {
        "matches": [{"path": {"value": "/vision"}}],
        "backendRefs": [{"name": MODEL, "port": 80}],
    }
    specs = {
        "apps/v1 Deployment": {
            "replicas": 2,
            "selector": {"matchLabels": labels},
            "template": template,
        },
        "v1 Service": {"selector": labels, "ports": [{"port": 80, "targetPort": 8000}]},
        "gateway.networking.k8s.io/v1 HTTPRoute": {
            "parentRefs": [{"name": "edgewatt"}],
            "rules": [rule],
        },
    }
    return [
        dict(zip(("apiVersion", "kind"), head.split(), strict=True))
        | {"metadata": {"name": MODEL}, "spec": spec}
        for head, spec in specs.items()
    ]


def listen(pod):
    """It says whose pod it is, where the answer of `traffic` has the edge node."""
    owner = "plan" if MODEL_LABEL in pod["metadata"]["labels"] else "deployment"
    return traffic.answer_as(pod, "vision", owner)


def owners_that_answer(answers):
    """Of the next 40 requests, or more."""
    since = time.time()

    def sample():
        owners = [answer.edge_node for answer in answers if answer.sent_at > since]
        assert len(owners) >= 40
        return set(owners)

    return eventually(sample)


@in_network_namespace
def test_traffic_moves_to_the_plan_and_back(site, gateway, tmp_path):
    site.add_nodes("harbor", "market")
    site.start_operator()
    shell = Shell(tmp_path, site.cluster, site.name)
    (tmp_path / "detector.yaml").write_text(yaml.safe_dump_all(running_today()))
    shell.run("kubectl apply -f detector.yaml")

    with (
        traffic.back_ends(site, listen),
        traffic.steady_load(gateway, [("none", "vision")], per_second=40) as answers,
    ):
        assert owners_that_answer(answers) == {"deployment"}
        draft, *there = commands_of("docs/migrating.md", "To the plan")
        shell.run(draft.replace("edgewatt init", f"edgewatt init --node-label {site.node_label}"))
        shell.run(*there)
        eventually(lambda: not site.api.list("pods", "app"))
        assert owners_that_answer(answers) == {"plan"}
        site.edit("edge", idleNodes="Cordon")
        eventually(lambda: site.cordoned())
        shell.run(*commands_of("docs/migrating.md", "Back to the Deployment"))
        eventually(lambda: not site.api.list("pods", MODEL_LABEL))
        assert owners_that_answer(answers) == {"deployment"}

    failed = [(round(a.sent_at - answers[0].sent_at, 1), a.failure) for a in answers if a.failure]
    print(f"{len(answers)} requests, {len(failed)} failed")
    assert failed == []
    assert site.cordoned() == set()
