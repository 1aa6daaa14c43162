"""The running operator, measured on the test cluster, as Markdown.

    python -m benchmarks.control_loop [--parts failover replacements quiet plans memory]
    python -m benchmarks.control_loop --parts day --trace DAY.csv

Times are those at which a watch on the API server saw each change.
"""

import argparse
import json
import math
import re
import statistics
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any

import psutil
import yaml

from benchmarks.edge_only import edge_only
from benchmarks.markdown import print_table
from benchmarks.process import EDGEWATT
from benchmarks.sites import temporary_site
from tests import plans as small
from tests.cluster import shared_cluster
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.clock import Clock
from tests.cluster.history import Change, History
from tests.cluster.processes import eventually, run
from tests.cluster.proxy import ApiProxy
from tests.cluster.site import Site, pair
from tests.integration.support.causes import CAUSES, serve_until
from tests.integration.support.safety import Safety
from tests.integration.support.views import solver_processes, weighted

SWINGS = (0.5, 1.5, 2.5, 1.5)  # in nodes' worth, so that every slot starts or stops a replica
HEAD_START = 20  # seconds from applying a plan to its first slot

Rows = Iterator[tuple[str, object]]


def failover(site: Site, args: argparse.Namespace) -> Rows:
    """The node with the most replicas dies just after renewing its Lease, at default timings"""
    spec = generated(site, f"--network={args.network}", "--start=now")
    site.start_operator()
    site.apply(spec)
    yield "Network", args.network
    trials = [_lose_a_node(site) for _ in range(args.trials)]
    for label in trials[0]:
        if times := [trial[label] for trial in trials if not math.isnan(trial[label])]:
            median = f"{statistics.median(times):.2f} s"
            yield f"Death to {label}", f"{median} (worst of {len(times)}: {max(times):.2f} s)"


def _lose_a_node(site: Site) -> dict[str, float]:
    def planned() -> dict[str, set[str]]:
        assert site.condition("Ready").get("status") == "True"
        return {model["name"]: set(model["nodes"]) for model in site.status()["models"]}

    eventually(lambda: site.scaled_up() == planned(), timeout=300, every=1)
    victim = max(site.status()["nodes"], key=lambda node: len(node["models"]))["name"]
    before = site.deployments()
    running = {key for key, item in before.items() if item["spec"]["replicas"]}
    dead = {
        model: before[model, node]["metadata"]["name"] for model, node in running if node == victim
    }
    elsewhere = {model for model, node in running if node != victim}
    history = History(site, ("nodes", "deployments", "httproutes"))
    first_routes = site.api.list("httproutes")
    leases, lease = site.cluster.api("kube-node-lease"), site.node_name(victim)
    last = leases.get("leases", lease)
    eventually(lambda: leases.get("leases", lease) != last, every=0.1)
    died_at = time.time()
    site.set_kubelet(victim, running=False)
    eventually(lambda: not is_ready(site.node(victim)), every=1)
    after = eventually(planned, every=1)
    changes = history.finish()
    site.set_kubelet(victim, running=True)
    eventually(lambda: site.node_status(victim)["state"] != "Unusable")

    lost = next(c for c in changes if c.name == site.node_name(victim) and not is_ready(c.item))
    new = {(model, node) for model, nodes in after.items() for node in nodes} - running
    later = [change for change in changes if change.seen_at > died_at and change.item]
    routes = [change for change in later if change.plural == "httproutes"]
    started = {
        pair(c.item): c
        for c in reversed(later)
        if c.plural == "deployments" and c.item["spec"]["replicas"]
    }

    def unweighted_at(models: Iterable[str]) -> float:
        names = {dead[model] for model in models}
        cleared = {c.name: c.seen_at for c in reversed(routes) if not names & _back_ends(c.item)}
        affected = [route for route in first_routes if names & _back_ends(route)]
        return max((cleared[route["metadata"]["name"]] for route in affected), default=math.nan)

    moments = {
        "no weight on it, for models with a replica elsewhere": unweighted_at(
            dead.keys() & elsewhere
        ),
        "the last new Deployment": max(started[key].seen_at for key in new),
        "no weight on it, for models that had no other": unweighted_at(dead.keys() - elsewhere),
        "NotReady": lost.seen_at,
    }
    return {label: moment - died_at for label, moment in moments.items()}


def _back_ends(route: dict[str, Any]) -> set[str]:
    return {name for rule in route["spec"]["rules"] for name in weighted(rule)}


def replacements(site: Site, args: argparse.Namespace) -> Rows:
    """From a cause on one of three nodes to the replacement's Deployment"""
    for name, (function, _) in CAUSES.items():
        times = [_replace(site, function) for _ in range(args.trials)]
        yield name.capitalize(), f"{statistics.median(times):.2f} s (worst: {max(times):.2f} s)"


def _replace(beside: Site, cause: Any) -> float:
    """From just before the cause; or for a Node's death, from when it reads NotReady."""
    with temporary_site(beside.cluster) as site:
        trigger = serve_until(site, cause)
        history = History(site, ("nodes", "deployments"))
        began = time.time()
        trigger()
        eventually(lambda: "market" in site.scaled_up().get(small.MODEL, ()), every=0.5)
        changes = history.finish()
    deaths = [c.seen_at for c in changes if c.plural == "nodes" and not is_ready(c.item)]
    started = next(c for c in changes if c.plural == "deployments" and "market" in pair(c.item))
    return started.seen_at - min(deaths, default=began)


def quiet(site: Site, args: argparse.Namespace) -> Rows:
    """Steady demand, in 10 s slots"""
    slots = 6
    spec = generated(
        site, f"--network={args.network}", "--start=now", "--slots=1", "--slot-duration=10s"
    )
    spec["forecast"]["repeat"] = True
    with ApiProxy(site.cluster) as proxy:
        operator = site.start_operator(server=proxy.address)
        site.apply(spec)
        site.wait_for("Ready", timeout=300)
        first = site.status()["slot"]["index"] + 2
        reach(site, first)
        since = time.time()
        reach(site, first + slots)
        writes = proxy.writes(since)
        operator.terminate()
    yield "Network", args.network
    yield f"Writes to status and the Lease in {slots} slots", sum(c.is_bookkeeping for c in writes)
    yield "Other writes", sum(not call.is_bookkeeping for call in writes)


def plans(site: Site, args: argparse.Namespace) -> Rows:
    """Many plans of three nodes, each changing its placement in each of the same 10 s slots"""
    slot, slots = 10, 12
    nodes = {f"plan-{n}": [f"{name}-{n}" for name in small.NODES] for n in range(args.plans)}
    site.add_nodes(*(name for own in nodes.values() for name in own))
    operator = site.start_operator()
    history = History(site, ("placementplans",))
    start = int(time.time()) + HEAD_START
    for name, own in nodes.items():
        site.apply(small.spec(*SWINGS, slot=slot, start=start, nodes=own), name)
    time.sleep(start + slots * slot - time.time())
    late = operator.scrape().value("late_slots_total")
    served = served_slots(history.finish())
    delays = [c.seen_at - start - k * slot for (_, k), c in served.items() if k < slots]
    yield "Plans", args.plans
    yield "Slots served", f"{len(delays)} of {args.plans * slots}"
    yield "Slots that began before their placement was computed", int(late)
    yield "From a slot's start to Ready, median", f"{statistics.median(delays):.2f} s"
    yield "From a slot's start to Ready, worst", f"{max(delays):.2f} s"


def memory(site: Site, args: argparse.Namespace) -> Rows:
    """Resident memory, with a replica started or stopped in every slot"""
    # So short that each slot is solved during the one before, although the clock skips most of it.
    seconds, clock = 5, Clock(site.folder)
    site.add_nodes(*small.NODES)
    operator = site.start_operator(command=clock.command)
    site.apply(small.spec(*SWINGS, slot=seconds, start=clock.began, rollout={"drainTime": "0s"}))
    began, shown = time.monotonic(), {args.slots * tenths // 10 for tenths in range(1, 11)}
    for slot in range(args.slots + 1):
        clock.jump_to(clock.began + slot * seconds)
        site.patch_node(small.NODES[0], metadata={"annotations": {"slot": str(slot)}})
        _settle(site, slot)
        if slot in shown:
            solvers = sum(map(_resident_mb, solver_processes(operator)))
            own = _resident_mb(operator.pid)
            yield f"Slot {slot}", f"operator {own:.1f} MiB, solvers {solvers:.1f} MiB"
    yield "Replicas started", int(operator.scrape().value("model_loads_total"))
    yield "Time taken", f"{time.monotonic() - began:.0f} s"


def _settle(site: Site, slot: int) -> None:
    """Wait until the slot's replicas serve, and the others are gone."""
    replicas = math.ceil(SWINGS[slot % len(SWINGS)])

    def settled() -> None:
        assert site.status()["slot"]["index"] == slot
        assert [is_ready(pod) for pod in site.pods()] == [True] * replicas
        assert site.condition("Ready")["status"] == "True"

    eventually(settled, every=0.05)


def _resident_mb(pid: int) -> float:
    try:
        return psutil.Process(pid).memory_info().rss / 2**20
    except psutil.NoSuchProcess:
        return 0


def day(site: Site, args: argparse.Namespace) -> Rows:
    """A trace on the paper's trace-driven network, in 10 s slots at the trace's request rates"""
    slot = 10
    source = ("--trace", *args.trace, f"--slot-duration={slot}s")
    spec = generated(site, *source, f"--demand-scale={args.demand_scale}")
    slots = len(spec["forecast"]["demand"][0]["requests"])
    operator, safety = site.start_operator(), Safety(site)
    start = int(time.time()) + HEAD_START
    spec["forecast"] |= {"start": small.stamp(start), "repeat": False}
    site.apply(spec)
    time.sleep(start - time.time())
    before = operator.scrape()
    time.sleep(start + slots * slot - time.time())
    after = operator.scrape()
    statuses = [c.item["status"] for c in served_slots(safety.changes("placementplans")).values()]
    violations = safety.violations()
    manifest = site.folder / "plan.json"
    manifest.write_text(json.dumps(site.api.get("placementplans", "plan")))
    offline = json.loads(run(*EDGEWATT, "plan", manifest, "-o", "json").stdout)

    def kwh(kind: str) -> float:
        name = f"node_{kind}energy_joules_total"
        return (after.value(name) - before.value(name)) * (900 / slot) / 3.6e6

    on = [sum(node["planned"] for node in status["nodes"]) for status in statuses]
    models = [model for status in statuses for model in status["models"]]
    missed = sum(model.get("latencyMs", 0) > model["targetLatencyMs"] for model in models)
    yield "Slots served", f"{len(statuses)} of {slots}"
    yield (
        "Slots that began before their placement was computed",
        int(after.value("late_slots_total")),
    )
    yield "Breaches of make before break", len(violations)
    yield "Cost, summed from status", f"{sum(status['slot']['cost'] for status in statuses):,.0f}"
    yield "Cost by `edgewatt plan`", f"{offline['totalCost']:,.0f}"
    yield (
        "Nodes on",
        f"{min(on)} to {max(on)} of {len(spec['edgeNodes'])}, mean {statistics.mean(on):.2f}",
    )
    yield "Replicas started", int(after.value("model_loads_total"))
    yield "Model-slots over their latency target", f"{missed} of {len(models)}"
    yield "Estimated energy, scaled to 15-minute slots", f"{kwh(''):.1f} kWh"
    yield "Saved, with idle nodes left on", f"{kwh('saved_'):.1f} kWh"
    yield "What powering them off would save", f"{kwh('savable_'):.1f} kWh"


def generated(site: Site, *flags: str) -> dict[str, Any]:
    """The spec that `edgewatt generate` writes, with no cloud. Its Nodes are added to the site."""
    spec = yaml.load(run(*EDGEWATT, "generate", *flags).stdout, yaml.CSafeLoader)["spec"]
    site.add_nodes(*(node["name"] for node in spec["edgeNodes"]), resources={GPU: 64})
    return edge_only(spec)


def reach(site: Site, slot: int) -> None:
    eventually(lambda: site.status()["slot"]["index"] >= slot, timeout=3600, every=1)


def served_slots(changes: list[Change]) -> dict[tuple[str, int], Change]:
    """For each plan and slot, the first status that said Ready."""
    ready = [change for change in reversed(changes) if is_ready(change.item)]
    return {(change.name, change.item["status"]["slot"]["index"]): change for change in ready}


def _pass_on_warnings(site: Site) -> None:
    """A run in which the operator lost its Lease, say, should not pass for a clean one."""
    for operator in site.installation.operators if site.installation else ():
        for line in operator.log.splitlines():
            if re.search(r" (WARNING|ERROR) (?!edgewatt.cluster.events)", line):
                print(line, file=sys.stderr)


def main() -> None:
    parts = {part.__name__: part for part in (failover, replacements, quiet, plans, memory, day)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=["failover", "quiet", "plans"])
    parser.add_argument("--network", type=int, default=13, help="for failover and quiet")
    parser.add_argument("--trials", type=int, default=3, help="for failover and replacements")
    parser.add_argument("--plans", type=int, default=20, help="for plans")
    parser.add_argument("--slots", type=int, default=1000, help="for memory")
    parser.add_argument("--trace", nargs="+", metavar="FILE", help="for day")
    parser.add_argument("--demand-scale", type=float, default=1, help="for day")
    args = parser.parse_args()
    if "day" in args.parts and not args.trace:
        parser.error("the part `day` needs --trace")
    for part in map(parts.get, args.parts):
        options = {"default_timings": True} if part is failover else {}
        with shared_cluster(**options) as cluster, temporary_site(cluster) as site:
            print_table([part.__doc__, ""], part(site, args))
            _pass_on_warnings(site)


if __name__ == "__main__":
    main()
