import pytest
import yaml

from edgewatt.api.checks import check_plan
from edgewatt.cli.init import draft
from edgewatt.errors import InputError

GPU = "nvidia.com/gpu"
MIG = "nvidia.com/mig-1g.10gb"


def node(edge_node, allocatable, labels=None, name="gpu-01"):
    labels = ({} if edge_node is None else {"site": edge_node}) | (labels or {})
    return {"metadata": {"name": name, "labels": labels}, "status": {"allocatable": allocatable}}


def cards(count, memory, prefix=GPU):
    return {f"{prefix}.count": str(count), f"{prefix}.memory": str(memory)}


def drafted(*nodes):
    text, warnings = draft(list(nodes), "site")
    return check_plan(yaml.safe_load(text)), " ".join(warnings)


@pytest.mark.parametrize(
    ("allocatable", "labels", "memory", "resource", "warning"),
    [
        ({GPU: "4"}, cards(1, 15360), 15360, None, ""),
        ({GPU: "1k"}, cards(1, 15360), 15360, None, ""),
        ({GPU: "1"}, cards(1, 15360), 15360, None, "holds one model"),
        ({GPU: "2"}, cards(2, 15360), 30720, None, "their sum"),
        ({GPU: "8"}, cards(2, 15360), 15360, None, "one card's"),
        ({GPU: "0", f"{GPU}.shared": "4"}, cards(1, 23034), 23034, f"{GPU}.shared", ""),
        ({GPU: "0", MIG: "7"}, cards(1, 81920) | cards(7, 9728, MIG), 68096, MIG, "their sum"),
        ({"amd.com/gpu": "1"}, {"amd.com/gpu.vram": "64G"}, 65536, "amd.com/gpu", "one model"),
        ({GPU: "4"}, {}, 16000, None, "set its gpuMemoryMB"),
        ({GPU: "4"}, cards(1, "lots"), 16000, None, "set its gpuMemoryMB"),
        ({"cpu": "4"}, cards(1, 15360), 15360, None, "device plugin"),
    ],
)
def test_memory_follows_how_the_cards_are_offered(allocatable, labels, memory, resource, warning):
    spec, warnings = drafted(node("harbor", allocatable, labels))
    assert spec.mode == "Preview"
    assert [(n.gpu_memory_mb, n.gpu_resource_name) for n in spec.edge_nodes] == [(memory, resource)]
    assert warning in warnings if warning else not warnings


def test_names_that_yaml_would_misread_stay_text():
    spec, _ = drafted(*(node(name, {GPU: "4"}) for name in ("no", "012", "1e3", None)))
    assert [n.name for n in spec.edge_nodes] == ["012", "1e3", "no"]
    assert list(spec.base_stations[0].latency_ms) == ["012", "1e3", "no"]


def test_two_nodes_under_one_name_are_reported():
    spec, warnings = drafted(*(node("harbor", {GPU: "4"}, name=name) for name in "ab"))
    assert len(spec.edge_nodes) == 1
    assert "harbor labels several Nodes (a, b)" in warnings


def test_with_no_labelled_node_it_says_how_to_label_one():
    with pytest.raises(InputError, match="kubectl label node gpu-01 site=NAME"):
        drafted(node(None, {"cpu": "4"}, name="master"), node("", {GPU: "1"}))


def test_under_hami_pods_are_to_ask_for_their_memory():
    hami = node("harbor", {GPU: "10"})
    assert drafted(hami)[0].gpu.memory_resource_name is None
    hami["metadata"]["annotations"] = {"hami.io/node-nvidia-register": "GPU-0,10,15360"}
    assert drafted(hami)[0].gpu.memory_resource_name == "nvidia.com/gpumem"
