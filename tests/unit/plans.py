"""A small valid plan for tests to bend."""

from edgewatt.api.checks import check_spec

START = "2026-01-01T00:00:00Z"
EPOCH = 1_767_225_600


def raw_spec(**fields):
    return {
        "edgeNodes": [
            {"name": name, "gops": 1000, "gpuMemoryMB": 16000} for name in ("harbor", "market")
        ],
        "models": [
            {
                "name": name,
                "gopPerRequest": work,
                "memoryMB": 1000,
                "targetLatencyMs": 50,
                "template": {"spec": {"containers": [{"name": "server", "image": "server:1"}]}},
            }
            for name, work in (("detector", 10), ("asr", 1))
        ],
        "baseStations": [
            {"name": "quay", "cloudLatencyMs": 100, "latencyMs": {"harbor": 10, "market": 30}},
            {"name": "square", "cloudLatencyMs": 100, "latencyMs": {"harbor": 30, "market": 10}},
        ],
        "forecast": {
            "start": START,
            "demand": [
                {"baseStation": "quay", "model": "detector", "requests": [100, 200, 300]},
                {"baseStation": "square", "model": "asr", "requests": [1, 2, 3]},
            ],
        },
    } | fields


def spec(**fields):
    return check_spec(raw_spec(**fields))


def plan(name="city", **fields):
    return {
        "apiVersion": "edgewatt.dev/v1alpha1",
        "kind": "PlacementPlan",
        "metadata": {"name": name},
        "spec": raw_spec(**fields),
    }
