import pytest

from edgewatt.api.status import ModelStatus, NodeStatus, Status
from edgewatt.core.plan import Plan
from edgewatt.reporting.mismatches import Mismatches
from tests.unit.plans import EPOCH, raw_spec, spec

SLOT = 900


def plan(p95=100, **fields):
    models = raw_spec()["models"][:1]
    del models[0]["gopPerRequest"]
    models[0]["capacity"] = [{"node": "harbor", "requestsPerSecond": 50}]
    models[0]["capacity"][0] |= {"p95Ms": p95} if p95 else {}
    node = {"name": "harbor", "gpuMemoryMB": 16000, "idleWatts": 100, "peakWatts": 300}
    station = {"name": "quay", "cloudLatencyMs": 90, "latencyMs": {"harbor": 20}}
    forecast = {"prometheus": {"query": "q"}}
    own = spec(edgeNodes=[node], models=models, baseStations=[station], forecast=forecast, **fields)
    return Plan(key="a/b", generation=1, spec=own, grants=None, template=None)


def status(use, watts=None, latency=None, state="On"):
    figures = {"utilization": use, "estimated_watts": 100 + 200 * use, "measured_watts": watts}
    node = NodeStatus(name="harbor", state=state, reason="", message="", **figures)
    times = {"latency_ms": 20, "target_latency_ms": 50, "measured_latency_ms": latency}
    return Status(
        nodes=[node], models=[ModelStatus(name="detector", routed={"harbor": 1}, **times)]
    )


def named(*statuses, **fields):
    """After each, half a slot passes."""
    mismatches, own = Mismatches(), plan(**fields)
    found = [mismatches.lasting(own, s, EPOCH + n * SLOT / 2) for n, s in enumerate(statuses)]
    return [each.field for each in found[-1]]


@pytest.mark.parametrize(
    ("found", "fields"),
    [
        (status(0.5, watts=230, latency=150), []),
        (status(0.05, watts=190), ["spec.edgeNodes[0].idleWatts"]),
        (status(0.6, watts=400), ["spec.edgeNodes[0].peakWatts"]),
        (status(0.6, watts=130), ["spec.edgeNodes[0].peakWatts"]),
        (status(0.6, watts=60), ["spec.edgeNodes[0].idleWatts"]),
        (status(0, watts=400, state="Waking"), []),
        (status(0.6, latency=400), ["spec.models[0].capacity"]),
        (status(0.1, latency=400), ["spec.baseStations[].latencyMs"]),
        (status(0.6, latency=3), ["spec.baseStations[].latencyMs"]),
    ],
)
def test_the_figure_to_measure_again(found, fields):
    assert named(found, found, found) == fields


def test_a_response_time_is_not_held_against_the_network_alone():
    assert named(*[status(0.6, latency=400)] * 3, p95=None) == []


def test_only_what_stays_far_off_for_a_slot_counts_and_never_in_preview():
    far, near = status(0.6, watts=400), status(0.6, watts=220)
    assert named(far, far) == []
    assert named(far, far, far, near) == []
    assert named(far, near, far, far) == []
    assert named(far, far, far, mode="Preview") == []
