"""A small network whose best placement can be worked out by eye.

Demand is given as load, in nodes' worth. The objective is the default, Energy. Under load each node
draws more than the one before it, so a load of 1.5 fills `harbor` and puts the rest on `market`.
"""

import time
from datetime import UTC, datetime

NODES = ("harbor", "market", "stadium")
MODEL = "detector"
STATION = "quay"
IDLE_WATTS, PEAK_WATTS = 100, 300  # the peak is the first node's
COMPUTE_LIMIT = 0.7
# Long enough that no slot ends during a test, which then steers by editing the plan.
LONG_SLOT = 3600
# A plan's fields for powering off at once, with no minimum times.
POWER_OFF = {"idleNodes": "PowerOff", "stability": {"minOnTime": "0s", "minOffTime": "0s"}}
_GOPS, _GOP_PER_REQUEST = 1000, 10


def model(name=MODEL, image="example.invalid/server:1", pod_annotations=None, **fields):
    container = {"name": "server", "image": image, "ports": [{"containerPort": 8000}]}
    annotations = {f"test.edgewatt.dev/{key}": v for key, v in (pod_annotations or {}).items()}
    return {
        "name": name,
        "gopPerRequest": _GOP_PER_REQUEST,
        "memoryMB": 1000,
        "targetLatencyMs": 50,
        "template": {"metadata": {"annotations": annotations}, "spec": {"containers": [container]}},
    } | fields


def forecast(*loads, slot=LONG_SLOT, start=None, repeat=True, pairs=((STATION, MODEL),)):
    """One slot for each load, shared equally by the (station, model) pairs."""
    each = COMPUTE_LIMIT * _GOPS / _GOP_PER_REQUEST * slot / len(pairs)
    return {
        "start": stamp(time.time() - 1 if start is None else start),
        "repeat": repeat,
        "demand": [
            {"baseStation": station, "model": name, "requests": [load * each for load in loads]}
            for station, name in pairs
        ],
    }


def spec(*loads, slot=LONG_SLOT, start=None, nodes=NODES, models=None, stations=(STATION,), **more):
    models = models or [model()]
    pairs = [(station, entry["name"]) for station in stations for entry in models]
    fields = {
        "slotDuration": f"{slot}s",
        "edgeNodes": [
            {
                "name": name,
                "gops": _GOPS,
                "gpuMemoryMB": 16000,
                "idleWatts": IDLE_WATTS,
                "peakWatts": peak_watts(rank),
            }
            for rank, name in enumerate(nodes)
        ],
        "models": models,
        "baseStations": [
            {"name": name, "cloudLatencyMs": 40, "latencyMs": dict.fromkeys(nodes, 10)}
            for name in stations
        ],
        "forecast": forecast(*loads, slot=slot, start=start, pairs=pairs),
        # A taint shows which nodes the plan has done with.
        "idleNodes": "Cordon",
        # A long slot would otherwise drain for half a minute.
        **({"rollout": {"drainTime": "1s"}} if slot == LONG_SLOT else {}),
    } | more
    return {name: value for name, value in fields.items() if value is not None}


def peak_watts(rank):
    return PEAK_WATTS + 50 * rank


def first_is_best(raw):
    """The others waste so much under load that even one which cannot sleep is left idle."""
    for node in raw["edgeNodes"][1:]:
        node["peakWatts"] += 1000
    return raw


def weighted(raw):
    """For Weights. Each node costs more than the one before it, and the cloud costs most."""
    for rank, node in enumerate(raw["edgeNodes"]):
        node["costs"] = {"nodeOn": 1000 + 200 * rank, "utilization": 100 + 50 * rank}
    return {"costs": {"cloud": 100_000}} | raw


def with_cards(raw, *cards):
    """With so many whole cards in each node. Load is then in cards' worth."""
    for rank, (node, count) in enumerate(zip(raw["edgeNodes"], cards, strict=True)):
        watts = IDLE_WATTS + 20 * rank
        node |= {"cards": count, "idleWatts": watts, "peakWatts": watts + (50 + 5 * rank) * count}
    return raw


def stamp(seconds):
    return datetime.fromtimestamp(int(seconds), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
