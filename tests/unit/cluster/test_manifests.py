import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.api.base import NAME_PATTERN
from edgewatt.api.checks import check_spec
from edgewatt.api.template import port_of
from edgewatt.cluster import routing_config_map as routing
from edgewatt.cluster.http_routes import BackEnd, http_routes, weighted_services
from edgewatt.cluster.manifests import Manifests, revision_of
from edgewatt.cluster.owner import Owner, label_value
from edgewatt.core.terms import CLOUD, Pair, Routing
from tests.integration.support import plans

OWNER = Owner("edge", "plan", "uid")
PAIR = Pair(plans.MODEL, "harbor")
names = st.from_regex(NAME_PATTERN, fullmatch=True).map(lambda name: (name * 40)[:200] + "x")


def template(container=None, pod=None, model=None, **fields):
    model = plans.model(**model or {})
    model["template"]["spec"]["containers"][0] |= container or {}
    model["template"]["spec"] |= pod or {}
    spec = check_spec(plans.spec(1, models=[model], **fields))
    return Manifests(OWNER, spec, "example.com/site").template(PAIR)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(names, names, names)
def test_names_are_valid_and_distinct_however_long(plan, model, node):
    owner = Owner("edge", plan, "uid")
    name = owner.child_name(model, node)
    assert re.fullmatch(r"[a-z]([a-z0-9-]{0,61}[a-z0-9])?", name)
    assert name != owner.child_name(model, node + "y")
    assert owner.child_name(f"{model}-a", node) != owner.child_name(model, f"a-{node}")
    assert re.fullmatch(NAME_PATTERN, label_value(model))
    assert len(label_value(model)) <= 63
    assert label_value(model) != label_value(model + "y")


def test_a_pod_gets_one_share_a_toleration_and_its_node():
    pod = template(pod={"nodeSelector": {"disk": "ssd"}}, gpu={"runtimeClassName": "nvidia"})[
        "spec"
    ]
    assert pod["containers"][0]["resources"] == {"limits": {"nvidia.com/gpu": "1"}}
    assert [each["key"] for each in pod["tolerations"]] == ["nvidia.com/gpu"]
    assert pod["nodeSelector"] == {"disk": "ssd", "example.com/site": "harbor"}
    assert pod["runtimeClassName"] == "nvidia"


@pytest.mark.parametrize(
    "limits", [{"nvidia.com/mig-1g.5gb": 1}, {"nvidia.com/gpu": 1, "nvidia.com/gpumem": 3000}]
)
def test_a_template_that_asks_for_a_gpu_is_left_as_it_is(limits):
    pod = template({"resources": {"limits": limits}})["spec"]
    assert pod["containers"][0]["resources"] == {"limits": limits}
    assert "nvidia.com/gpu" in [each["key"] for each in pod["tolerations"]]


def test_the_port_is_the_first_container_port_else_8000():
    assert port_of(template({"ports": [{"containerPort": 9000}, {"containerPort": 1}]})) == 9000
    assert port_of(template({"ports": []})) == 8000


def test_a_named_port_gets_the_probe_and_the_default_one_restarts_no_pod():
    sidecar = {"name": "metrics", "image": "metrics:1", "ports": [{"containerPort": 9090}]}
    server = {"name": "server", "image": "server:1", "ports": [{"containerPort": 8000}]}
    made = template(pod={"containers": [sidecar, server]}, model={"port": 8000})
    sidecar, server = made["spec"]["containers"]
    assert (port_of(made), server["readinessProbe"]["tcpSocket"]) == (8000, {"port": 8000})
    assert sidecar.keys() == {"name", "image", "ports"}
    assert revision_of(template(model={"port": 8000})) == revision_of(template())


@pytest.mark.parametrize(
    ("limits", "added"),
    [
        ({}, {"nvidia.com/gpu": "1", "nvidia.com/gpumem": "1000"}),
        ({"nvidia.com/gpu": 3}, {"nvidia.com/gpumem": "334"}),
        ({"nvidia.com/gpu": 1, "nvidia.com/gpumem-percentage": 20}, {}),
    ],
)
def test_under_hami_a_pod_asks_for_its_memory_on_each_card(limits, added):
    made = template(
        {"resources": {"limits": limits}}, gpu={"memoryResourceName": "nvidia.com/gpumem"}
    )
    assert made["spec"]["containers"][0]["resources"]["limits"] == limits | added


def test_a_pod_with_no_grace_period_gets_no_sleep():
    (server,) = template(pod={"terminationGracePeriodSeconds": 0})["spec"]["containers"]
    assert "lifecycle" not in server


def test_only_the_pod_changes_the_revision():
    assert revision_of(template()) == revision_of(template(slot=10, headroom=2, mode="AllOn"))
    assert revision_of(template()) != revision_of(template({"image": "other"}))


def routes(model_names, live=(), unserved=(), **fields):
    spec = check_spec(plans.spec(1, models=[plans.model(name, **fields) for name in model_names]))
    weights = {(plans.STATION, n): {} if n in unserved else {"harbor": 1000} for n in model_names}
    return list(
        http_routes(OWNER, spec, Routing(weights), lambda p: BackEnd("-".join(p), 80), live)
    )


def paths(route):
    return [rule["matches"][0]["path"]["value"][1:] for rule in route["spec"]["rules"]]


def test_a_rule_stays_in_its_route_when_other_models_come_and_go():
    models = [f"m{s}" for s in range(18)]
    before = routes(models)
    assert [paths(route) for route in before] == [models[:16], models[16:]]
    after = routes(["new", *models[2:]], live=before)
    assert sorted(map(paths, after)) == sorted([[*models[2:16], "new"], models[16:]])


def test_a_model_has_no_rule_until_it_can_be_served_and_then_keeps_it():
    assert routes(["a"], unserved=["a"]) == []
    (route,) = routes(["a"], live=routes(["a"]), unserved=["a"])
    assert "backendRefs" not in route["spec"]["rules"][0]


@pytest.mark.parametrize(
    ("timeout", "written"), [("0s", "0s"), ("90.5s", "1m30s500ms"), ("999999s", "277h46m39s")]
)
def test_a_request_timeout_is_written_as_the_gateway_api_wants_it(timeout, written):
    (route,) = routes(["a"], requestTimeout=timeout)
    assert route["spec"]["rules"][0]["timeouts"] == {"request": written}


def test_a_host_name_keeps_its_route_when_its_model_is_renamed():
    before, after = (routes([name], hostname="a.example")[1] for name in "ab")
    assert before["metadata"]["name"] == after["metadata"]["name"]
    assert weighted_services([before]) == {"a.example": {"a-harbor"}}


@pytest.mark.parametrize(("stations", "key"), [(2, "data"), (20_000, "binaryData")])
def test_the_config_map_reads_back_and_is_compressed_when_large(stations, key):
    weights = {(f"bs-{i}", "m"): {"harbor": 750, CLOUD: 250} for i in range(stations)}
    stored = routing.config_map(OWNER, weights)
    assert key in stored
    assert routing.published_shares(stored) == {k: {"harbor": 0.75, CLOUD: 0.25} for k in weights}


@pytest.mark.parametrize("text", ["", "[]", '{"routes": [{}]}', '{"routes": 1}'])
def test_a_spoilt_config_map_says_nothing(text):
    assert routing.published_shares({"data": {"routes.json": text}}) == {}
