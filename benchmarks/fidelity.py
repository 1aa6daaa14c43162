"""One compressed day through the real operator on the test cluster, beside its replay.

    python -m benchmarks.fidelity MANIFEST [--slot 12]

The manifest's first 96 slots are history, and the next 96 are the day. A real Prometheus holds them
as counters. Machines are Metal3 hosts that take the plan's times to boot and shut down, and pods
take theirs to start. Energy is counted twice a second, from the machines that have power, the pods
that are Ready and the published weights.
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.markdown import print_table
from benchmarks.sites import temporary_site
from edgewatt.api.checks import check_spec
from edgewatt.api.timing import Timing
from edgewatt.api.to_problem import to_demand, to_network
from edgewatt.capacity.share_table import ShareTable
from edgewatt.replay.run import RUN_IN_SLOTS, Replay, Setting, run
from edgewatt.simulation.outcome import Split, outcome
from edgewatt.simulation.trace import Trace
from tests.cluster import shared_cluster
from tests.cluster.base import GPU
from tests.cluster.prometheus import PrometheusServer, series
from tests.integration.support.machines import Metal3Hosts
from tests.integration.support.views import shares
from tests.plans import stamp

DAY = 96
SETTING_UP_SECONDS = 45


class SlowHosts(Metal3Hosts):
    def __init__(self, site, seconds):
        super().__init__(site)
        self.seconds, self._asked = seconds, {}

    def has_power(self, edge_node):
        """It shuts down slowly; and once it has power, its kubelet is slow to start."""
        host, was = self.host(edge_node), self.powered.get(edge_node, True)
        notes = host["metadata"].get("annotations", {})
        on = host["spec"]["online"] and not any(key.startswith("reboot.") for key in notes)
        if self._asked.get(edge_node, (True,))[0] != on:
            self._asked[edge_node] = on, time.monotonic()
        waiting = time.monotonic() < self._asked.get(edge_node, (on, -math.inf))[1] + self.seconds
        (self.cannot_boot.add if waiting else self.cannot_boot.discard)(edge_node)
        on = on or (was and waiting)
        if host.get("status", {}).get("poweredOn") != on:
            status = {"status": {"poweredOn": on}}
            self.site.api.patch("baremetalhosts", f"{edge_node}/status", status)
        return on


def compressed(raw, slot):
    """The spec in short slots at the same request rates, and its demand."""
    spec = check_spec(raw)
    demand = to_demand(spec, spec.forecast.demand)[: 2 * DAY] * slot / spec.slot_seconds
    query = {"query": "sum by (base_station, model) (rate(requests_total[4s]))"}
    raw = raw | {
        "slotDuration": f"{slot}s",
        "idleNodes": "PowerOff",
        "forecast": {"prometheus": query},
    }
    timing = Timing(check_spec(raw))
    for model in raw["models"]:
        notes = {
            "start-time": f"{timing.start(timing.spec.models[0]):.1f}s",
            "honour-pre-stop": "true",
        }
        notes = {f"test.edgewatt.dev/{key}": value for key, value in notes.items()}
        model["template"]["metadata"] = {"annotations": notes}
    return raw, demand


def counters(network, trace):
    counts = trace.binned(trace.start, 1, round(trace.end - trace.start)).cumsum(axis=0)
    return {
        series("requests_total", base_station=station, model=model): [
            (trace.start + 1 + k, count) for k, count in enumerate(counts[:, i, s].tolist())
        ]
        for i, station in enumerate(network.stations)
        for s, model in enumerate(network.models)
    }


def watts(site, hosts, network, rates):
    table, serving = shares(site), site.serving()
    routes = [[table.get((b, m), {}) for m in network.models] for b in network.stations]
    share = np.array([[[r.get(n, 0) for n in network.nodes] for r in row] for row in routes])
    ready = np.array([[n in serving.get(m, ()) for n in network.nodes] for m in network.models])
    on = np.array([hosts.powered[name] for name in network.nodes])
    return outcome(
        network, rates, Split(ShareTable.of_array(share), 0 * rates), ready.astype(int), on
    ).watts


def on_the_cluster(site, raw, demand):
    spec = check_spec(raw)
    network, slot = to_network(spec), spec.slot_seconds
    begins = math.ceil(time.time()) + SETTING_UP_SECONDS + RUN_IN_SLOTS * slot
    trace = Trace(begins - DAY * slot, slot, demand)
    with (
        PrometheusServer(site.folder, history=counters(network, trace)) as prometheus,
        SlowHosts(site, Timing(spec).boot(spec.edge_nodes[0])) as hosts,
    ):
        for node in spec.edge_nodes:
            hosts.add(node.name, resources={GPU: node.gpu_shares or 100})
        site.install(
            grants={"powerOff": ["*"], "prometheus": [site.name]},
            rbac={"bareMetalHostNamespaces": [site.name]},
            prometheus={"url": prometheus.url},
        )
        site.start_operator()
        time.sleep(max(begins - RUN_IN_SLOTS * slot - time.time(), 0))
        site.apply(raw | {"forecast": raw["forecast"] | {"start": stamp(trace.start)}})
        site.wait_for("Ready")
        time.sleep(begins - time.time())
        before, joules, last = len(hosts.switched), 0.0, begins
        while last < trace.end:
            drawn = watts(site, hosts, network, trace.rates(last))
            time.sleep(0.4)
            now = min(time.time(), trace.end)
            joules, last = joules + drawn * (now - last), now
        return joules, len(hosts.switched) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest", type=Path, help="of pools, with two days of inline demand")
    parser.add_argument("--slot", type=int, default=12, help="in seconds")
    args = parser.parse_args()
    raw, demand = compressed(
        yaml.load(args.manifest.read_text(), yaml.CSafeLoader)["spec"], args.slot
    )
    replayed = run(Replay(check_spec(raw), Trace(0, args.slot, demand), DAY), Setting("one-step"))
    with shared_cluster() as cluster, temporary_site(cluster) as site:
        joules, switches = on_the_cluster(site, raw, demand)
    figures = [
        ("Wh", joules / 3600, replayed.joules / 3600),
        ("Node switches", switches, replayed.node_switches),
    ]
    rows = [
        [name, f"{real:.4g}", f"{ours:.4g}", f"{ours / real - 1:+.1%}"]
        for name, real, ours in figures
    ]
    print_table(["", "The operator", "The replay", "Difference"], rows)


if __name__ == "__main__":
    main()
