"""A small cluster and a plan for it, drawn at random."""

import math

from edgewatt.api.base import timestamp
from edgewatt.api.checks import check_spec
from edgewatt.core.machines.facts import Limits
from edgewatt.simulation.machine import Machine

GPU = "nvidia.com/gpu"
GIB = 2**30
EPOCH = 1_767_225_600
STATIONS = ("quay", "square")
BOOT_SECONDS, START_SECONDS, DRAIN_SECONDS, READY_SECONDS, AVOID_SECONDS = 180, 60, 20, 300, 1200
GOPS, GOP_PER_REQUEST, COMPUTE_LIMIT = 1000, 10, 0.7
LOADING_SECONDS = 600  # that the probe of a slow model allows
IDLE_NODES = (None, "ScaleToZero", "Cordon", "PowerOff")
PERIOD = 8  # slots, after which demand repeats


def some_machines(random, cards=False, wide=False):
    """With `wide`, there are more than an HTTPRoute's rule can name."""
    scaled = random.random() < 0.12
    return [
        Machine(
            f"node-{j}",
            f"n{j}",
            {GPU: random.randint(1, 3 + cards), "memory": (32 + 16 * cards) * GIB, "pods": 8},
            labels={"disk": "ssd", "host": f"node-{j}"},
            limits=Limits(max_sleep=math.inf),
            boot_seconds=random.uniform(20, BOOT_SECONDS - 10),
            shutdown_seconds=random.uniform(2, 60),
            autoscaled=scaled and j > 0,
        )
        for j in range(random.randint(22, 26) if wide else random.randint(2, 5))
    ]


class Draft:
    """What a plan's owner has in their editor."""

    def __init__(self, random, machines, slot_seconds, cards=False, wide=False):
        """With `cards`, most nodes give theirs out whole. One plan in four sets `costs`.

        With `wide`, there is one station, and its first model needs most of the nodes.
        """
        self._random, self._slot_seconds, self._serial = random, slot_seconds, 0
        self._wide = wide
        self._cards = {
            m.edge_node: m.allocatable[GPU] for m in machines if cards and random.random() < 0.75
        }
        self.nodes = {each.edge_node: self.some_node(each) for each in machines}
        self.models, self.loads = {}, {}
        for _ in range(1 if wide else random.randint(1, 3)):
            self.add_model()
        self.fields = {
            "idleNodes": random.choice([*IDLE_NODES, *["PowerOff"] * 4]),
            "stability": random.choice([{}, *[{"minOnTime": "0s", "minOffTime": "0s"}] * 2]),
        }
        if random.random() < 0.25:
            self.fields["costs"] = {"cloud": random.choice([200, 100_000])}

    def some_node(self, machine):
        random = self._random
        node = {
            "name": machine.edge_node,
            "gops": GOPS,
            "gpuMemoryMB": random.choice([3000, 6000, 9000]),
            "bootTime": f"{BOOT_SECONDS}s",
            "idleWatts": (idle := random.randrange(160, 280)),
            "peakWatts": idle + 150 * self._cards.get(machine.edge_node, 1),
            **({"gpuShares": machine.allocatable[GPU]} if machine.autoscaled else {}),
        }
        if cards := self._cards.get(machine.edge_node):
            node["cards"] = cards
        if (cards or machine.allocatable[GPU] == 1) and node["gpuMemoryMB"] == 3000:
            # The larger models fill such a card.
            node |= {"gpuMemoryMB": 2000, "gpuShares": machine.allocatable[GPU]}
        return node

    def add_model(self):
        random, name = self._random, f"m{self._serial}"
        self.models[name] = {
            "name": name,
            "gopPerRequest": GOP_PER_REQUEST,
            "memoryMB": random.choice([1000, 2000]),
            "targetLatencyMs": 50,
            "minReplicas": random.choice([1, 1, 1, 2]) if len(self.nodes) > 1 else 1,
            "startTime": f"{START_SECONDS}s",
            **({"cloudBackend": {"name": "cloud"}} if random.random() < 0.25 else {}),
        }
        self.new_image(name)
        self.new_demand(name)

    def new_image(self, name, kind="server", port=8000):
        self._serial += 1
        image = f"{kind}:{self._serial}"
        container = {"name": "server", "image": image, "ports": [{"containerPort": port}]}
        container["resources"] = {"requests": {"memory": "8Gi"}}
        if kind == "slow":
            container["startupProbe"] = {"failureThreshold": LOADING_SECONDS // 10}
        pod = {"containers": [container], "nodeSelector": {"disk": "ssd"}}
        self.models[name]["template"] = {"spec": pod}

    def rename(self, name):
        """It keeps its path."""
        model, new = self.models.pop(name), f"m{self._serial}"
        self._serial += 1
        self.models[new] = {"pathPrefix": f"/{name}"} | model | {"name": new}
        self.loads[new] = self.loads[name]

    def rename_node(self, old, new):
        self.nodes = {new if k == old else k: node for k, node in self.nodes.items()}
        if new in self.nodes:
            self.nodes[new] = self.nodes[new] | {"name": new}
        if old in self._cards:
            self._cards[new] = self._cards.pop(old)

    def new_demand(self, name):
        """In cards' worth."""
        random, cards = self._random, sum(self._cards.get(n, 1) for n in self.nodes)
        if self._wide:
            least, most = (0.8, 0.95) if name == next(iter(self.models)) else (0, 0.02)
            self.loads[name] = [cards * random.uniform(least, most) for _ in range(PERIOD)]
        else:
            peak = random.uniform(0.1, 0.7) * cards
            self.loads[name] = [peak * random.choice([0.1, 0.1, 0.5, 1]) for _ in range(PERIOD)]

    def _priced(self, node):
        return (
            node | {"costs": {"nodeOn": 5 * node["idleWatts"]}} if "costs" in self.fields else node
        )

    def spec(self):
        names = STATIONS[:1] if self._wide else STATIONS
        each = COMPUTE_LIMIT * GOPS / GOP_PER_REQUEST * self._slot_seconds / len(names)
        demand = [
            {"baseStation": b, "model": m, "requests": [round(x * each) for x in self.loads[m]]}
            for b in names
            for m in self.models
        ]
        times = {
            "drainTime": DRAIN_SECONDS,
            "readyTimeout": READY_SECONDS,
            "avoidTime": AVOID_SECONDS,
        }
        stations = [
            {
                "name": name,
                "cloudLatencyMs": 45,
                "latencyMs": {n: 10 + 10 * ((i + j) % 2) for j, n in enumerate(self.nodes)},
            }
            for i, name in enumerate(names)
        ]
        return check_spec(
            {
                "slotDuration": f"{self._slot_seconds}s",
                "edgeNodes": [self._priced(node) for node in self.nodes.values()],
                "models": [
                    model | {"minReplicas": min(model["minReplicas"], len(self.nodes))}
                    for model in self.models.values()
                ],
                "baseStations": stations,
                "forecast": {"start": timestamp(EPOCH), "repeat": True, "demand": demand},
                "rollout": {name: f"{seconds}s" for name, seconds in times.items()},
                **self.fields,
            }
        )
