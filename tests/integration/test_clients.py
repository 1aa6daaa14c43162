"""The clients of docs/routing.md, as they stand there, through a real gateway."""

import re

import openai
import pytest
import requests
import yaml

from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.integration.support import model_servers, traffic
from tests.plans import STATION

PAGE = (ROOT / "docs/routing.md").read_text().partition("## Clients")[2].partition("\n## ")[0]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@in_network_namespace
def test_the_clients_work_as_they_are(site, gateway):
    # The one name that resolves here stands for the model's, and an address for the gateway's.
    shown = yaml.safe_load(blocks("yaml")[0].replace("detector.example.com", "localhost"))["spec"]
    models = [plans.model(pod_annotations=traffic.SERVED, **each) for each in shown["models"]]
    for model in models:
        model["template"]["spec"]["containers"][0]["ports"].insert(0, {"containerPort": 8001})
        model.setdefault("port", 8000)
    stations = [shown["routing"]["defaultStation"], STATION]
    spec = plans.spec(0.5, nodes=plans.NODES[:2], models=models, stations=stations)
    for station, node in zip(spec["baseStations"], plans.NODES, strict=False):
        station["latencyMs"] = {node: 10}
    site.add_nodes(*plans.NODES[:2])
    site.start_operator()
    site.apply(spec | {"routing": shown["routing"]})
    with traffic.back_ends(site, model_servers.listen):
        _use(site, gateway)


def _use(site, gateway):
    site.wait_for("RoutesAccepted")
    site.wait_for("Ready")
    client = openai.OpenAI(base_url=f"{gateway.url}/chat/v1", api_key="unused", max_retries=0)

    def answered_by(text="Hello", model="chat", **headers):
        messages = [{"role": "user", "content": text}]
        answer = client.chat.completions.create(
            model=model, messages=messages, extra_headers=headers
        )
        return answer.choices[0].message.content

    def follows_the_stations():
        try:
            stations = [answered_by(**{"x-base-station": name}) for name in (STATION, "unknown")]
        except openai.APIError as error:
            raise AssertionError(error) from error
        assert [answered_by(), *stations] == ["harbor", "market", "harbor"]
        assert requests.get(f"http://localhost:{gateway.port}/v2", timeout=30).ok

    eventually(follows_the_stations)
    assert len(blocks("python")) == 3
    for code in blocks("python"):
        code = code.replace("http://GATEWAY", gateway.url)
        exec(code.replace("detector.example.com:80", f"localhost:{gateway.port}"), {})
    assert requests.get(f"{gateway.url}/v2/health/ready", timeout=30).status_code == 404
    with pytest.raises(openai.NotFoundError):
        answered_by(model="another")
    assert answered_by("Think it over") == "harbor"
