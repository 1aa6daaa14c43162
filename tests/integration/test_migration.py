"""docs/migrating.md, by its own commands: live traffic moves to a plan and back with no gap."""

import asyncio
import time

import aiohttp
import yaml
from aiohttp import web

from edgewatt.api.base import MODEL_LABEL
from tests.cluster.base import GPU
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import PATIENCE, eventually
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


async def listen(pod):
    """It says whose pod it is, where the answer of `traffic` has the edge node."""
    owner = "plan" if MODEL_LABEL in pod["metadata"]["labels"] else "deployment"

    async def answer(_):
        await asyncio.sleep(0.05)
        return web.json_response(["vision", owner, None])

    runner = web.ServerRunner(web.Server(answer, access_log=None), shutdown_timeout=0.001)
    await runner.setup()
    await web.TCPSite(runner, pod["status"]["podIP"], 8000).start()
    return runner.cleanup


@in_network_namespace
def test_traffic_moves_to_the_plan_and_back(site, gateway, tmp_path):
    site.add_nodes("harbor", "market")
    site.start_operator()
    shell = Shell(tmp_path, site.cluster, site.name)
    (tmp_path / "detector.yaml").write_text(yaml.safe_dump_all(running_today()))
    shell.run("kubectl apply -f detector.yaml")

    def move(answers):
        def served_by(owner):
            since = time.time()
            fresh = eventually(lambda: [a for a in answers if a.sent_at > since][39:] and answers)
            assert {a.edge_node for a in fresh if a.sent_at > since} == {owner}

        served_by("deployment")
        draft, *there = commands_of("docs/migrating.md", "To the plan")
        shell.run(draft.replace("edgewatt init", f"edgewatt init --node-label {site.node_label}"))
        shell.run(*there)
        eventually(lambda: not site.api.list("pods", "app"))
        served_by("plan")
        site.edit("edge", idleNodes="Cordon")
        eventually(lambda: site.cordoned())
        shell.run(*commands_of("docs/migrating.md", "Back to the Deployment"))
        eventually(lambda: not site.api.list("pods", MODEL_LABEL))
        served_by("deployment")

    answers = asyncio.run(_under_load(site, gateway.url, move))
    failed = [(round(a.sent_at - answers[0].sent_at, 1), a.failure) for a in answers if a.failure]
    print(f"{len(answers)} requests, {len(failed)} failed")
    assert failed == []
    assert site.cordoned() == set()


async def _under_load(site, gateway, move):
    back_ends, request = asyncio.create_task(traffic.serve_pods(site, listen)), ("none", "vision")
    answers, done = [], asyncio.Event()
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=30)) as session:
        async with asyncio.timeout(PATIENCE):
            while (await traffic.send(session, gateway, *request)).failure:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
        load = asyncio.create_task(
            traffic.steady_load(session, gateway, [request], 40, answers, done)
        )
        try:
            await asyncio.to_thread(move, answers)
        finally:
            done.set()
            await load
    assert back_ends.cancel(), back_ends.exception()
    return answers
