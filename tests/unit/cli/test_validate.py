import copy
import io
import json
import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatt.api.documents import format_documents
from edgewatt.cli.main import main
from edgewatt.cli.shared.inputs import load_problem
from edgewatt.cli.shared.template_faults import walk
from edgewatt.errors import InputError
from edgewatt.forecast.stored import to_config_maps
from tests.templates import DOUBTFUL, REFUSED, SOUND
from tests.unit.plans import plan, raw_spec

STORED = plan(forecast={"configMaps": ["f-0"]})
CONFIG_MAPS = to_config_maps(raw_spec()["forecast"], 900, "f")
PORTS = {"ports": [{"containerPort": 9000}]}
PROBE = {"readinessProbe": {"httpGet": {"path": "/health", "port": 8000}}}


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
    for node in manifest["spec"]["edgeNodes"]:
        node |= {"idleWatts": 100, "peakWatts": 300}
    detector, asr = manifest["spec"]["models"]
    detector["template"]["spec"]["containers"][0] |= PROBE
    asr["template"]["spec"]["containers"] = [
        {"name": f"c{n}", "image": "server:1"} | each for n, each in enumerate(containers)
    ]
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


@pytest.mark.parametrize("containers", [[PROBE], [{}, PORTS | PROBE], []])
def test_a_probe_or_an_empty_template_gets_no_note(pipe, capsys, containers):
    assert main(["validate", pipe(with_containers(*containers, mode="Preview"))]) == 0
    assert capsys.readouterr().err == ""


def with_template(template, **fields):
    manifest = with_containers(PROBE, **fields)
    manifest["spec"]["models"][1]["template"] = template
    return manifest


@pytest.mark.parametrize("words", REFUSED)
def test_what_kubernetes_would_refuse_is_a_fault_but_in_preview(pipe, capsys, words):
    assert main(["validate", pipe(with_template(REFUSED[words]))]) == 2
    assert f"spec.models[1].template.{words}" in capsys.readouterr().err
    assert main(["validate", pipe(with_template(REFUSED[words], mode="Preview"))]) == 0
    assert f"note: city: spec.models[1].template.{words}" in capsys.readouterr().err


@pytest.mark.parametrize("words", DOUBTFUL)
def test_what_is_legal_but_probably_wrong_gets_one_note(pipe, capsys, words):
    assert main(["validate", pipe(with_template(DOUBTFUL[words]))]) == 0
    (note,) = capsys.readouterr().err.splitlines()
    assert words in note


def test_a_fault_behind_a_yaml_alias_is_named_at_each_use(tmp_path, capsys):
    probe = {"tcpSocket": {"port": 8000}, "period_seconds": 5}
    text = yaml.safe_dump(with_containers({"readinessProbe": probe, "livenessProbe": probe}))
    assert "*id" in text
    (tmp_path / "plan.yaml").write_text(text)
    assert main(["validate", str(tmp_path / "plan.yaml")]) == 2
    assert capsys.readouterr().err.count('did you mean "periodSeconds"') == 2


def test_a_sound_template_gets_none(pipe, capsys):
    assert main(["validate", pipe(with_template(SOUND))]) == 0
    assert capsys.readouterr().err == ""


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from([None, 7, -1.5, True, "", "x y", [], [3], {}, {"a": None}, [[]]]))
def test_no_template_is_too_broken_to_judge(tmp_path_factory, data, value):
    template, file = copy.deepcopy(SOUND), tmp_path_factory.getbasetemp() / "broken.json"
    location, parent = data.draw(st.sampled_from(list(walk(template))))
    parent[location[-1]] = value
    file.write_text(json.dumps(with_template(template)))
    assert main(["validate", str(file)]) in (0, 2)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("models", {"targetLatencyMs": 0.05}, "would take 10 ms even from"),
        ("models", {"gopPerRequest": 8400}, "in 2 of 3 slots.* up to 2 times"),
        ("models", {"gopPerRequest": 0}, "any demand at all"),
        ("edgeNodes", {"gpuMemoryMB": 80}, "Is it in GB"),
        ("baseStations", {"latencyMs": {}, "cloudLatencyMs": 5}, "names no edge node for quay"),
    ],
)
def test_figures_that_are_probably_wrong(pipe, capsys, kind, change, words):
    manifest = with_containers(PROBE)
    manifest["spec"][kind][0] |= change
    assert main(["validate", pipe(manifest)]) == 0
    (note,) = capsys.readouterr().err.splitlines()
    assert re.search(words, note)


def test_offline_commands_read_config_maps_from_the_manifest(pipe):
    inline = load_problem(pipe(plan()))[1]
    assert (load_problem(pipe(*CONFIG_MAPS, STORED))[1].demand == inline.demand).all()
    with pytest.raises(InputError, match='"f-0" is not in standard input'):
        load_problem(pipe(STORED))
    with pytest.raises(InputError, match="only the operator reads Prometheus"):
        load_problem(pipe(plan(forecast={"prometheus": {"query": "up"}})))
