import pytest
import yaml

from edgewatt.api.checks import check_plan
from edgewatt.cli.init import draft
from edgewatt.errors import InputError

GPU = "nvidia.com/gpu"
SHARED = f"{GPU}.shared"
MIG = "nvidia.com/mig-1g.10gb"


def node(edge_node, allocatable, labels=None, name="gpu-01"):
    labels = ({} if edge_node is None else {"site": edge_node}) | (labels or {})
    return {"metadata": {"name": name, "labels": labels}, "status": {"allocatable": allocatable}}


def cards(count, memory, prefix=GPU):
    return {f"{prefix}.count": str(count), f"{prefix}.memory": str(memory)}


def drafted(*nodes):
    text, warnings = draft(list(nodes), "site")
    return check_plan(yaml.safe_load(text)), " ".join(warnings)


BALANCED = {GPU: "0", MIG: "2", "nvidia.com/mig-2g.20gb": "1", "nvidia.com/mig-3g.40gb": "1"}
SLICES = (
    cards(1, 81559)
    | cards(2, 9984, MIG)
    | cards(1, 20096, "nvidia.com/mig-2g.20gb")
    | cards(1, 40448, "nvidia.com/mig-3g.40gb")
)
MPS = {f"{GPU}.sharing-strategy": "mps"}
AMD = "amd.com/gpu"


@pytest.mark.parametrize(
    ("allocatable", "labels", "expected", "warning"),
    [
        ({GPU: "4"}, cards(1, 15360), (None, None, 15360, None), ""),
        ({GPU: "1k"}, cards(1, 15360), (None, None, 15360, None), ""),
        ({GPU: "1"}, cards(1, 15360), (None, None, 15360, None), "holds one model"),
        ({GPU: "2"}, cards(2, 15360), (2, None, 15360, None), ""),
        ({GPU: "3"}, cards(4, 15360), (3, None, 15360, None), ""),
        ({GPU: "8"}, cards(2, 15360), (2, 8, 15360, None), "one card's"),
        ({GPU: "8"}, cards(2, 16000) | MPS, (8, None, 4000, None), "MPS"),
        ({GPU: "0", SHARED: "4"}, cards(1, 23034), (None, None, 23034, SHARED), ""),
        ({GPU: "0", SHARED: "4"}, cards(1, 24000) | MPS, (4, None, 6000, SHARED), "MPS"),
        ({GPU: "0", MIG: "7"}, cards(1, 81920) | cards(7, 9728, MIG), (7, None, 9728, MIG), ""),
        (BALANCED, SLICES, (None, None, 80512, MIG), "mig-2g.20gb, nvidia.com/mig-3g.40gb"),
        ({AMD: "1"}, {f"{AMD}.vram": "64G"}, (None, None, 65536, AMD), "one model"),
        ({AMD: "4"}, {f"beta.{AMD}.vram.64G": "4"}, (4, None, 65536, AMD), ""),
        ({AMD: "4"}, {f"{AMD}.vram": "64G"}, (4, None, 65536, AMD), ""),
        ({AMD: "3"}, {f"beta.{AMD}.vram.{n}6G": str(n) for n in (1, 2)}, (3, None, 16384, AMD), ""),
        ({GPU: "4"}, {}, (None, None, 16000, None), "set its gpuMemoryMB"),
        ({GPU: "4"}, cards(1, "lots"), (None, None, 16000, None), "set its gpuMemoryMB"),
        ({"cpu": "4"}, cards(1, 15360), (None, None, 15360, None), "device plugin"),
    ],
)
def test_the_draft_follows_how_the_cards_are_offered(allocatable, labels, expected, warning):
    spec, warnings = drafted(node("harbor", allocatable, labels))
    assert (spec.mode, spec.objective) == ("Preview", "Energy")
    [edge] = spec.edge_nodes
    assert (edge.cards, edge.gpu_shares, edge.gpu_memory_mb, edge.gpu_resource_name) == expected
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
