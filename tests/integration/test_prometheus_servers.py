"""Prometheus with limits and a password, and mocks of the servers that speak its API."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

import bcrypt
import pytest
import requests
import yaml

from edgewatt.forecast.live import LiveSource
from edgewatt.forecast.prometheus import Prometheus, PrometheusError
from edgewatt.forecast.queries import QueriedDemand
from tests import plans
from tests.cluster.processes import LOOPBACK
from tests.cluster.prometheus import PrometheusServer, series
from tests.unit.plans import EPOCH, spec

SLOT, DAY = 900, 86_400
NOW = EPOCH + 2 * DAY
PLANNED = spec(forecast={"prometheus": {"query": "rps", "history": "48h"}})


def history(pods):
    """A day's pattern, so that a forecast shows whether the history was learnt."""
    points = [(at, 1 + 9 * (at % DAY < DAY / 2)) for at in range(EPOCH, NOW + 1, 240)]
    pair = {"base_station": "quay", "model": "detector"}
    return {series("rps", **pair, pod=pod): points for pod in range(pods)}


def source_of(url, **options):
    return LiveSource(PLANNED, QueriedDemand(PLANNED, Prometheus(url, **options)))


def forecast_of(source):
    source.refresh(NOW)
    return source.forecast.outlook(NOW // SLOT, 96)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with PrometheusServer(tmp_path_factory.mktemp("server"), history=history(10)) as running:
        yield running


@contextmanager
def in_front_of(server, answer):
    """`answer(form, headers, reply)` gives a status and a body, from the real server's reply."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            reply = requests.post(server.url + self.path, form, timeout=60).json()
            status, body = answer(form, self.headers, reply)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with HTTPServer((LOOPBACK, 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        yield f"http://{LOOPBACK}:{mock.server_port}"
        mock.shutdown()


def test_a_history_over_the_sample_limit_is_read_in_parts(server, tmp_path):
    with PrometheusServer(
        tmp_path, history=history(10), flags=["--query.max-samples=2000"]
    ) as tight:
        with pytest.raises(PrometheusError, match="too many samples"):
            QueriedDemand(PLANNED, Prometheus(tight.url)).slots(EPOCH + SLOT, 192)
        found = forecast_of(source_of(tight.url))
    assert found.demand == pytest.approx(forecast_of(source_of(server.url)).demand)


def test_victoriametrics_gets_short_ranges_and_does_not_move_them(server):
    def answer(form, _, reply):
        if "step" in form and float(form["end"]) - float(form["start"]) > 40 * SLOT:
            return 422, {"status": "error", "error": "too many points for the given step"}
        if "step" in form and form.get("nocache") != "1":
            reply["data"]["result"] = []
        return 200, reply

    with in_front_of(server, answer) as url:
        found = forecast_of(source_of(url))
    assert found.demand == pytest.approx(forecast_of(source_of(server.url)).demand)


@pytest.mark.parametrize(
    "sign", [{"warnings": ["store 10.0.0.7:10901 is down"]}, {"isPartial": True}]
)
def test_nothing_is_learnt_from_a_partial_answer(server, sign):
    def answer(form, _, reply):
        assert form["partial_response"] == "false"
        if down and "step" in form:
            for each in reply["data"]["result"]:
                each["values"] = each["values"][-8:]
            return 200, reply | sign
        return 200, reply | {"warnings": ["PromQL warning: of no account"]}

    with in_front_of(server, answer) as url:
        down, source = True, source_of(url)
        found = forecast_of(source)
        assert (found.demand, found.reason) == (None, "PartialAnswer")
        assert "10.0.0.7" not in found.message
        down = False
        assert forecast_of(source).demand == pytest.approx(
            forecast_of(source_of(server.url)).demand
        )


def test_the_operator_sends_mimir_its_tenant(site, server):
    def answer(_, headers, reply):
        return (200, reply) if headers["X-Scope-OrgID"] == "edge" else (401, "no org id")

    with in_front_of(server, answer) as url:
        assert "tenant header" in forecast_of(source_of(url)).message
        settings = {"url": url, "headers": {"X-Scope-OrgID": "edge"}}
        site.install(prometheus=settings, grants={"prometheus": [site.name]})
        site.add_nodes("harbor")
        site.start_operator()
        query = 'label_replace(vector(1), "model", "detector", "", "")'
        query = f'label_replace({query}, "base_station", "quay", "", "")'
        site.apply(plans.spec(0, nodes=["harbor"], forecast={"prometheus": {"query": query}}))
        site.wait_for("ForecastReady")


def test_basic_auth_on_the_real_server(tmp_path):
    hashed = bcrypt.hashpw("pässword".encode(), bcrypt.gensalt(4)).decode()
    (tmp_path / "web.yaml").write_text(yaml.safe_dump({"basic_auth_users": {"edgewatt": hashed}}))
    files = tmp_path / "username", tmp_path / "password"
    files[0].write_text("edgewatt\n")
    flags = [f"--web.config.file={tmp_path / 'web.yaml'}"]
    with PrometheusServer(
        tmp_path, flags=flags, login=(b"edgewatt", "pässword".encode())
    ) as guarded:
        client = Prometheus(guarded.url, basic_auth_files=files)
        files[1].write_text("wrong")
        with pytest.raises(PrometheusError, match="HTTP 401"):
            client.query("vector(1)", NOW)
        files[1].write_text("pässword\r\n", "utf-8")
        assert client.query("vector(1)", NOW)[0].values == [1]
