"""Seeded fleets of mixed servers with short reach and no cloud, for tests and benchmarks."""

import numpy as np

from edgewatt.api.checks import check_spec
from edgewatt.api.to_problem import to_demand, to_network, to_policy
from edgewatt.planning.problem import Problem

# Made up: gops, GPU memory, idle and peak watts.
SERVERS = {
    "big": (30_000, 48_000, 380, 950),
    "old": (9_000, 32_000, 330, 720),
    "new": (11_000, 24_000, 120, 290),
    "small": (4_000, 16_000, 70, 190),
}
REACH = 8


def fleet(seed, *, stations=16, nodes=9, models=5, slots=12, cards=False, load=0.3):
    """A spec. Mean demand is `load` of all that the nodes may do.

    With `cards`, two nodes in three have 2, 4 or 8 whole cards, and one model takes two at once.
    """
    draw = np.random.default_rng(seed)
    kinds = draw.permutation(np.resize(list(SERVERS), nodes))
    edge_nodes = [
        _node(f"{kind}-{j}", *SERVERS[kind], int(draw.choice([2, 4, 8])) * (cards and j % 3 > 0))
        for j, kind in enumerate(kinds)
    ]
    served = [_model(f"model-{s}", draw, 1 + (cards and s == 1)) for s in range(models)]

    side = 28 * np.sqrt(max(nodes / 20, 1))
    places = draw.uniform(0, side, (stations, 1, 2)) - draw.uniform(0, side, (nodes, 2))
    ms = 2 + np.linalg.norm(places, axis=2)
    base_stations = [
        {
            "name": f"bs-{i}",
            "cloudLatencyMs": 80,
            "latencyMs": {
                edge_nodes[j]["name"]: round(row[j].item(), 1) for j in row.argsort()[:REACH]
            },
        }
        for i, row in enumerate(ms)
    ]

    course = np.exp(draw.normal(0, 0.15, (slots, 1, models)).cumsum(axis=0))
    work = draw.uniform(0.1, 1, models) * draw.lognormal(0, 0.7, (stations, models)) * course
    work *= draw.lognormal(0, 0.2, work.shape)
    capacity = 0.7 * 900 * sum(SERVERS[kind][0] for kind in kinds)
    work *= load * capacity / work.sum(axis=(1, 2)).mean()
    requests = np.ceil(work / [model["gopPerRequest"] for model in served]).astype(int)
    demand = [
        {"baseStation": f"bs-{i}", "model": f"model-{s}", "requests": requests[:, i, s].tolist()}
        for i in range(stations)
        for s in range(models)
    ]
    return {
        "objective": "Energy",
        "edgeNodes": edge_nodes,
        "models": served,
        "baseStations": base_stations,
        "forecast": {"start": "2026-01-01T00:00:00Z", "demand": demand},
    }


def daily_fleet(seed, days=1, **size):
    """A `fleet` whose demand falls to 40% each night, with 10% of noise in each series."""
    raw, draw = fleet(seed, slots=1, **size), np.random.default_rng(seed)
    course = 0.7 - 0.3 * np.cos(np.arange(96 * days) * 2 * np.pi / 96)
    for row in raw["forecast"]["demand"]:
        requests = row["requests"][0] * course * draw.lognormal(0, 0.1, len(course))
        row["requests"] = np.ceil(requests).astype(int).tolist()
    return raw | {"idleNodes": "PowerOff"}


def llm_fleet(seed, *, nodes=10, models=5, slots=12, load=0.35):
    """Made up, after the shape of public measurements: a rate, a size and a curve for each type.

    Each curve has a step and then a slope, and some dip. `load` is of all that the nodes may do.
    """
    draw = np.random.default_rng(seed)
    edge_nodes = []
    for j in range(nodes):
        kind, cards = ("new", 4) if j % 4 == 1 else ("old", int(draw.choice([2, 4, 4, 8])))
        idle = round(cards * (310 if kind == "new" else 230) * draw.uniform(0.9, 1.1))
        node = {"name": f"{kind}-{j}", "gpuType": kind, "cards": cards, "gpuMemoryMB": 80_000}
        edge_nodes.append(node | {"idleWatts": idle, "peakWatts": idle + 700 * cards})
    served, per_card = [], []
    for s in range(models):
        gpus, rate = int(draw.choice([1, 1, 2, 4] if nodes > 5 else [1, 2])), draw.uniform(4, 12)
        entries = [
            _entry("old", gpus, rate, 480, draw),
            _entry("new", max(gpus // 2, 1), rate * draw.uniform(0.6, 2), 750, draw),
        ]
        model = {"name": f"model-{s}", "memoryMB": 50_000, "targetLatencyMs": 50}
        template = {"spec": {"containers": [{"name": "server", "image": "server:1"}]}}
        served.append(model | {"capacity": entries, "template": template})
        per_card.append(rate / gpus)
    stations = [
        {
            "name": f"site-{i}",
            "cloudLatencyMs": 80,
            "latencyMs": {n["name"]: 2 if j % 3 == i else 14 for j, n in enumerate(edge_nodes)},
        }
        for i in range(3)
    ]
    cards = draw.lognormal(0, 0.8, (3, models)) * draw.lognormal(0, 0.3, (slots, 1, models))
    cards *= load * sum(node["cards"] for node in edge_nodes) / cards.sum(axis=(1, 2)).mean()
    requests = np.ceil(cards * per_card * 0.7 * 900).astype(int)
    demand = [
        {"baseStation": f"site-{i}", "model": f"model-{s}", "requests": requests[:, i, s].tolist()}
        for i in range(3)
        for s in range(models)
    ]
    return {
        "edgeNodes": edge_nodes,
        "models": served,
        "baseStations": stations,
        "forecast": {"start": "2026-01-01T00:00:00Z", "demand": demand},
    }


def _entry(kind, gpus, rate, card_watts, draw):
    loads = np.array([0.12, 0.22, 0.4, 0.65, 0.85, 1])
    watts = gpus * card_watts * (0.72 + 0.3 * loads) * draw.normal(1, 0.03, len(loads))
    points = zip(
        [0, *(rate * loads).round(2).tolist()], [50 * gpus, *watts.round().tolist()], strict=True
    )
    return {
        "gpuType": kind,
        "gpus": gpus,
        "requestsPerSecond": round(rate, 2),
        "power": [{"requestsPerSecond": r, "watts": w} for r, w in points],
    }


def awkward_fleet(seed):
    """A tiny one that may be overloaded, late or out of reach, with any kind of cloud and card."""
    draw = np.random.default_rng(seed)
    stations, nodes, models = (int(n) for n in draw.integers(1, [5, 5, 4]))
    size = {"stations": stations, "nodes": nodes, "models": models, "slots": 3}
    raw = fleet(seed, **size, cards=seed % 2 == 0, load=draw.choice([0.05, 0.4, 0.8, 1.5]))
    clouds = [None, None, {"name": "c"}, {"name": "c", "joulesPerRequest": draw.uniform(0, 9)}]
    for model in raw["models"]:
        model["cloudBackend"] = clouds[draw.integers(4)]
        model["minReplicas"] = min(int(draw.choice([0, 1, 1, 2])), nodes)
        model["targetLatencyMs"] = int(draw.choice([3, 15, 20, 100, 100]))
        model["inputMB"] = float(draw.choice([0, 0, 100]))
        model["loadTimeMs"] = float(draw.choice([0, 0, 3000]))
    for station in raw["baseStations"]:
        reach = station["latencyMs"]
        station["latencyMs"] = {node: ms for node, ms in reach.items() if draw.random() < 0.8}
    for row in raw["forecast"]["demand"]:
        row["requests"] = [count * (draw.random() < 0.8) for count in row["requests"]]
    return raw | {"idleNodes": str(draw.choice(["Cordon", "PowerOff"]))}


def problem_of(raw):
    spec = check_spec(raw, deployable=False)
    return Problem(to_network(spec), to_demand(spec, spec.forecast.demand), to_policy(spec))


def dense(share):
    """A `ShareTable` as an (I, S, J) array."""
    table = np.zeros(share.shape)
    table[share.station, share.model, share.node] = share.part
    return table


def manifest_of(raw, name="fleet"):
    head = {"apiVersion": "edgewatt.dev/v1alpha1", "kind": "PlacementPlan"}
    return head | {"metadata": {"name": name}, "spec": raw}


def _node(name, gops, memory, idle, peak, cards):
    node = {"name": name, "gpuMemoryMB": memory, "idleWatts": idle, "peakWatts": peak}
    return node | (
        {"cards": cards, "gops": gops / cards} if cards else {"gpuShares": 4, "gops": gops}
    )


def _model(name, draw, cards):
    resources = {"limits": {"nvidia.com/gpu": cards}}
    server = {"name": "server", "image": "example.invalid/inference:1", "resources": resources}
    return {
        "name": name,
        "gopPerRequest": int(draw.choice([20, 60, 150, 400])),
        "memoryMB": int(draw.choice([1500, 3000, 6000])),
        "targetLatencyMs": int(draw.choice([20, 30, 50, 100])),
        "template": {"spec": {"containers": [server]}},
    }
