import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.api.checks import InvalidPlan, check_plan, check_spec
from tests import plans
from tests.unit.plans import plan, raw_spec


def edited(*edits):
    raw = raw_spec()
    for path, value in edits:
        *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
        place = raw
        for key in parents:
            place = place[key]
        place[last] = value
    return raw


def faults(*edits, **options):
    with pytest.raises(InvalidPlan) as caught:
        check_spec(edited(*edits), **options)
    return caught.value.faults


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("slotDuration", "4s", 'spec.slotDuration: "4s" must be at least 5s'),
        ("slotDuration", "15 min", 'spec.slotDuration: "15 min" must be a duration'),
        ("edgeNodes.0.gops", "fast", 'spec.edgeNodes[0].gops: "fast" must be a number'),
        ("edgeNodes.0.gops", None, "spec.edgeNodes[0].gops: is required"),
        ("edgeNodes.0.gops", float("nan"), "spec.edgeNodes[0].gops: NaN must be a finite number"),
        ("edgeNodes.0.idleWatts", 80, "spec.edgeNodes[0].idleWatts: 80 needs peakWatts"),
        ("edgeNodes.0.peakWatts", 80, "spec.edgeNodes[0].peakWatts: 80 needs idleWatts"),
        ("models.1.minReplicas", 3, "spec.models[1].minReplicas: 3 is more than the number of"),
        ("models.1.minReplica", 2, 'unknown field (did you mean "minReplicas"?)'),
        ("models.0.memoryMB", 11201, "spec.models[0].memoryMB: 11201 fits on no edge node"),
        ("models.1.pathPrefix", "/detector/", "is already the path prefix of spec.models[0]"),
        ("models.0.template", {}, "spec.models[0].template.spec.containers: [] must list"),
        ("models.0.template.spec.nodeName", "n1", 'template.spec.nodeName: "n1" must be unset'),
        (
            "baseStations.0.latencyMs.harbour",
            1,
            'not a name in spec.edgeNodes (did you mean "harbor',
        ),
        ("baseStations.1.headerValue", "quay", "is also used by spec.baseStations[0]"),
        ("routing", {"defaultStation": "key"}, '"key" is not a name in spec.baseStations'),
        ("models.0.hostname", "10.0.0.1", "is an address, and a route matches only names"),
        ("models.0.grpcPort", 8001, "spec.models[0].grpcPort: 8001 needs hostname"),
        ("models.0.requestTimeout", "5", 'spec.models[0].requestTimeout: "5" must be a duration'),
        ("forecast.start", None, "spec.forecast.start: is required"),
        ("forecast.start", "2026-01-01T00:00:00", "needs a time zone"),
        ("forecast.demand", None, "but has none"),
        ("forecast.configMaps", ["a"], "but has demand and configMaps"),
        ("forecast.demand.1.model", "ocr", 'spec.forecast.demand[1].model: "ocr" is not a name'),
        ("forecast.demand.1.baseStation", "x", 'demand[1].baseStation: "x" is not a name'),
        ("forecast.demand.1.requests", [1], "demand[1].requests: has length 1, but others have 3"),
        ("forecast.demand.1.requests.2", -4, "demand[1].requests[2]: -4 must be at least 0"),
        ("forecast", {"configMaps": ["a", "a"]}, 'configMaps[1]: "a" is a duplicate'),
        ("forecast", {"prometheus": {"query": "x", "history": "1m"}}, "shorter than a slot"),
    ],
)
def test_one_mistake_is_one_fault_with_its_path_and_value(path, value, expected):
    (found,) = faults((path, value))
    assert expected in found


@pytest.mark.parametrize("field", ["edgeNodes", "models", "baseStations"])
def test_a_duplicate_name_is_one_fault(field):
    items = raw_spec()[field]
    (found,) = faults((field, [*items, items[0]]))
    assert (
        found
        == f'spec.{field}[2].name: "{items[0]["name"]}" is a duplicate of spec.{field}[0].name'
    )


def test_a_duplicate_pair():
    rows = raw_spec()["forecast"]["demand"]
    (found,) = faults(("forecast.demand", [*rows, rows[1]]))
    assert found.startswith('spec.forecast.demand[2]: {"baseStation": "square", "model": "asr"}')


def test_schema_faults_do_not_hide_the_others():
    found = faults(
        ("models.0.gopPerRequest", -1),
        ("models.0.minReplicas", 5),
        ("edgeNodes.1.idleWatts", 200),
        ("edgeNodes.1.peakWatts", 100),
        ("forecast.demand.0.model", "ocr"),
    )
    assert [fault.split(":")[0] for fault in found] == [
        "spec.models[0].gopPerRequest",
        "spec.edgeNodes[1].peakWatts",
        "spec.models[0].minReplicas",
        "spec.forecast.demand[0].model",
    ]


def test_replicas_need_nodes_that_the_model_fits_on():
    (found,) = faults(("edgeNodes.0.gpuShares", 0), ("models.0.minReplicas", 2))
    assert found.endswith("that the model fits on (1)")
    assert (
        "too few gpuShares" in faults(("edgeNodes.0.gpuShares", 0), ("edgeNodes.1.gpuShares", 0))[0]
    )


def test_stations_on_one_gateway_need_listeners_of_their_own():
    def gateways(*sections):
        return [
            (f"baseStations.{n}.gateway", {"name": "edge", "sectionName": section})
            for n, section in enumerate(sections)
        ]

    assert check_spec(edited(*gateways("a", "b"))).base_stations[1].gateway.section_name == "b"
    for sections in (("a", "a"), ("a", None), (None, "a")):
        assert "cannot tell the two apart" in faults(*gateways(*sections))[0]


def test_only_what_is_deployed_needs_a_template():
    bare = ("models.0.template", None)
    assert check_spec(edited(bare), deployable=False).models[0].template == {}
    assert check_spec(edited(bare, ("mode", "Preview"))).mode == "Preview"


def test_a_model_may_fill_the_limit_exactly():
    assert check_spec(edited(("models.0.memoryMB", 11200))).models[0].memory_mb == 11200


def test_the_head_of_the_object_is_checked_too():
    with pytest.raises(InvalidPlan) as caught:
        check_plan(plan("City") | {"apiVersion": "edgewatt.dev/v1", "mode": "Preview"})
    assert [f.split(":")[0] for f in caught.value.faults] == ["apiVersion", "mode", "metadata.name"]


def test_the_message_is_short_but_every_fault_is_kept():
    error = InvalidPlan(faults(("forecast.demand.0.requests", [-1] * 500)))
    assert len(pickle.loads(pickle.dumps(error)).faults) == 501
    assert str(error).endswith("and 481 more")


def paths(value, prefix=""):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield f"{prefix}{key}"
        if isinstance(item, dict | list):
            yield from paths(item, f"{prefix}{key}.")


OPTIONAL = ["limits", "gpu", "mode", "slotDuration", "forecast.configMaps", "forecast.prometheus"]
OPTIONAL += ["baseStations.0.gateway", "edgeNodes.0.gpuShares", "edgeNodes.0.idleWatts"]
JUNK = st.recursive(
    st.sampled_from([None, True, -1, 0, 1.5, 10**400, float("inf"), "", "harbor", "a b"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["name", "query", "modelMemory"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.sampled_from([*paths(raw_spec()), *OPTIONAL]), JUNK)
def test_junk_anywhere_gives_faults_and_no_crash(path, junk):
    try:
        check_spec(edited((path, junk)))
    except InvalidPlan as error:
        assert error.faults
        assert all(fault.startswith("spec.") for fault in error.faults)


def test_a_plan_with_more_routes_than_the_planner_could_hold_is_refused():
    nodes = [f"n{j}" for j in range(200)]
    raw = plans.spec(1, nodes=nodes)
    raw["models"] += [plans.model(f"m{s}") for s in range(100 - len(raw["models"]))]
    near = {"cloudLatencyMs": 40, "latencyMs": dict.fromkeys(nodes, 5)}
    raw["baseStations"] += [{"name": f"s{i}"} | near for i in range(100 - len(raw["baseStations"]))]
    check_spec(raw)
    raw["baseStations"].append({"name": "last"} | near)
    with pytest.raises(InvalidPlan, match="20200 latencies of base stations x 100 models"):
        check_spec(raw)
