import io

import pytest

from edgewatt.api.documents import format_documents
from edgewatt.cli.inputs import load_problem
from edgewatt.cli.main import main
from edgewatt.errors import InputError
from edgewatt.forecast.stored import to_config_maps
from tests.unit.plans import plan, raw_spec

STORED = plan(forecast={"configMaps": ["f-0"]})
CONFIG_MAPS = to_config_maps(raw_spec()["forecast"], 900, "f")
PORTS = {"ports": [{"containerPort": 9000}]}
PROBE = {"readinessProbe": {"httpGet": {"path": "/health", "port": 9000}}}


@pytest.fixture
def pipe(monkeypatch):
    def pipe(*documents):
        data = io.BytesIO(format_documents(documents).encode())
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(data))
        return "-"

    return pipe


def test_each_plan_of_a_manifest_is_judged(pipe, capsys):
    assert main(["validate", pipe(plan("good"), plan("bad", slotDuration="1s", mode="On"))]) == 2
    out, err = capsys.readouterr()
    assert out == "good is valid\n"
    assert err.splitlines() == [
        "edgewatt: standard input: bad has 2 faults",
        """  spec.mode: "On" must be 'Apply', 'Preview' or 'AllOn'""",
        '  spec.slotDuration: "1s" must be at least 5s',
    ]


def test_what_kubectl_get_prints_is_valid(pipe):
    served = plan() | {"status": {"observedGeneration": 3}}
    served["metadata"] |= {"uid": "1", "managedFields": [{"fieldsV1": {"f:spec": {}}}]}
    assert main(["validate", pipe({"kind": "List", "items": [served]})]) == 0


def test_config_maps_are_checked_where_the_manifest_has_them(pipe, capsys):
    assert main(["validate", pipe(STORED)]) == 0
    assert "not checked: f-0" in capsys.readouterr().err
    assert main(["validate", pipe(STORED, *to_config_maps(raw_spec()["forecast"], 60, "f"))]) == 2
    assert "requests per 60s" in capsys.readouterr().err


def with_containers(*containers, **fields):
    manifest = plan(**fields)
    detector, asr = manifest["spec"]["models"]
    detector["template"]["spec"]["containers"][0] |= PROBE
    asr["template"]["spec"]["containers"] = list(containers)
    return manifest


@pytest.mark.parametrize(
    ("containers", "serving", "port"),
    [([{}], 0, 8000), ([{}, PROBE], 0, 8000), ([PROBE, PORTS, PORTS | PROBE], 1, 9000)],
)
def test_the_default_probe_is_noted(pipe, capsys, containers, serving, port):
    assert main(["validate", pipe(with_containers(*containers))]) == 0
    out, err = capsys.readouterr()
    (note,) = err.splitlines()
    assert out == "city is valid\n"
    assert f"spec.models[1].template.spec.containers[{serving}].readinessProbe" in note
    assert f"TCP probe on port {port}" in note
    assert "HTTP probe" in note


@pytest.mark.parametrize(
    "containers", [[PROBE], [{}, PORTS | PROBE], [], ["server"], [{"ports": [{}]}], [{"ports": 1}]]
)
def test_a_probe_or_an_unfinished_template_gets_no_note(pipe, capsys, containers):
    assert main(["validate", pipe(with_containers(*containers, mode="Preview"))]) == 0
    assert capsys.readouterr().err == ""


def test_offline_commands_read_config_maps_from_the_manifest(pipe):
    inline = load_problem(pipe(plan()))[1]
    assert (load_problem(pipe(*CONFIG_MAPS, STORED))[1].demand == inline.demand).all()
    with pytest.raises(InputError, match='"f-0" is not in standard input'):
        load_problem(pipe(STORED))
    with pytest.raises(InputError, match="only the operator reads Prometheus"):
        load_problem(pipe(plan(forecast={"prometheus": {"query": "up"}})))
