"""The running operator on large mixed fleets, measured on the test cluster, as Markdown.

    python -m benchmarks.large_fleets [--nodes 30 100 500] [--ordeal]

Each fleet has 12 models, as many stations as nodes, and steady demand. Kubernetes' timings are its
defaults. With --ordeal, four nodes die, the operator is killed, and the API server is paused for a
minute, all at once. Times are those at which a poll of status, each second, saw each change.
"""

import argparse
import time

import psutil

from benchmarks.markdown import print_table
from benchmarks.sites import temporary_site
from tests import plans
from tests.cluster import shared_cluster
from tests.cluster.history import History
from tests.cluster.processes import eventually
from tests.cluster.proxy import ApiProxy
from tests.fleets import fleet
from tests.integration.support.views import patched_operator

SEED, PASSES, PATIENCE, PAUSE_SECONDS = 100, 10, 900, 60
# It looks only when it is woken, and makes no search beside its passes.
QUIET = patched_operator(
    "from edgewatt.api.timing import Timing", "Timing.resync = 3600", "Timing.improve = 0"
)


def measure(site, nodes, ordeal):
    raw = fleet(SEED, stations=nodes, nodes=nodes, models=12, slots=1)
    # A slot of a day, so that none ends meanwhile. Its other times are as in one of 15 minutes.
    raw |= {"slotDuration": "24h"}
    raw["forecast"]["start"] = plans.stamp(time.time() - 1)
    for row in raw["forecast"]["demand"]:
        row["requests"] = [96 * row["requests"][0]]
    site.add_nodes(*(node["name"] for node in raw["edgeNodes"]), wait=False)
    eventually(lambda: not any(n["spec"].get("taints") for n in site.nodes().values()), PATIENCE, 1)
    operator = site.start_operator()
    began = time.monotonic()
    site.apply(raw)
    _until_ready(site)
    yield "From apply to Ready", f"{time.monotonic() - began:.0f} s"
    yield "Replicas", site.status()["summary"]["replicas"]
    yield "The operator and its solvers", _mib(operator)
    if ordeal:
        yield from _ordeal(site, operator)
        return
    operator.terminate()
    with ApiProxy(site.cluster) as proxy:
        operator = site.start_operator(server=proxy.address, command=QUIET)
        yield from _quiet_passes(site, operator, proxy)
        operator.terminate()
    _has_passed(site.start_operator(), time.time())
    yield from _one_death(site)


def _until_ready(site, without=()):
    def is_ready():
        status = site.status()
        ready = next(each for each in status["conditions"] if each["type"] == "Ready")
        assert ready["status"] == "True"
        assert not any(node["planned"] for node in status["nodes"] if node["name"] in without)

    eventually(is_ready, PATIENCE, every=1)


def _mib(operator):
    process = psutil.Process(operator.pid)
    sizes = [each.memory_info().rss >> 20 for each in (process, *process.children())]
    return f"{sizes[0]} and {sum(sizes[1:])} MiB"


def _has_passed(operator, after):
    def check():
        assert operator.scrape().value("last_reconcile_timestamp_seconds") > after

    eventually(check, PATIENCE, every=1)


def _quiet_passes(site, operator, proxy):
    """A new process applies each Deployment once, so that is waited out first."""
    _has_passed(operator, time.time())
    _until_ready(site)
    eventually(lambda: all(c.is_bookkeeping for c in proxy.writes(time.time() - 10)), PATIENCE, 1)
    watches = {(call.path, *sorted(_selectors(call))) for call in proxy.calls if call.is_watch}
    yield "Watches", len(watches)
    process, deployment = psutil.Process(operator.pid), next(iter(site.deployments().values()))
    before = len(proxy.calls), proxy.bytes_received, sum(process.cpu_times()[:2])
    for number in range(PASSES):
        poke = {"metadata": {"annotations": {"test.edgewatt.dev/poked": str(number)}}}
        site.api.patch("services", deployment["metadata"]["name"], poke)
        time.sleep(0.2)
        eventually(lambda: process.cpu_percent(0.5) < 15, PATIENCE, every=0)
    calls = [call for call in proxy.calls[before[0] :] if "/leases" not in call.path]
    yield "A quiet pass: requests", f"{len(calls) / PASSES:.1f}"
    yield "Its kB, with the Leases'", f"{(proxy.bytes_received - before[1]) / PASSES / 1000:.0f}"
    yield "Its CPU", f"{(sum(process.cpu_times()[:2]) - before[2]) / PASSES:.2f} s"


def _selectors(call):
    return (value for key, value in call.query.items() if key.endswith("Selector"))


def _fullest(site, count):
    nodes = sorted(site.status()["nodes"], key=lambda node: -len(node["models"]))
    return {node["name"]: len(node["models"]) for node in nodes[:count]}


def _running(site):
    return {key for key, item in site.deployments().items() if item["spec"]["replicas"]}


def _one_death(site):
    _until_ready(site)
    ((victim, lost),), before = _fullest(site, 1).items(), _running(site)
    leases, lease = site.cluster.api("kube-node-lease"), site.node_name(victim)
    last = leases.get("leases", lease)
    history = History(site, ("httproutes",))
    names = {item["metadata"]["name"] for (_, n), item in site.deployments().items() if n == victim}
    routes = {r["metadata"]["name"] for r in site.api.list("httproutes") if _weighs(r, names)}
    eventually(lambda: leases.get("leases", lease) != last, every=0.1)
    died_at = time.time()
    site.set_kubelet(victim, running=False)
    _until_ready(site, without=[victim])
    ready_at, later = time.time(), [each for each in history.finish() if each.seen_at > died_at]
    cleared = {c.name: c.seen_at for c in reversed(later) if not _weighs(c.item, names)}
    yield "From a death to no weight on it", f"{max(map(cleared.get, routes)) - died_at:.0f} s"
    yield "And to Ready", f"{ready_at - died_at:.0f} s"
    yield "Replicas lost, and started", f"{lost}, {len(_running(site) - before)}"


def _weighs(route, services):
    refs = (ref for rule in route["spec"]["rules"] for ref in rule.get("backendRefs", []))
    return any(ref["name"] in services and ref["weight"] for ref in refs)


def _ordeal(site, operator):
    victims, before = _fullest(site, 4), _running(site)
    for victim in victims:
        site.set_kubelet(victim, running=False)
    operator.kill()
    with site.cluster.api_server_paused():
        site.installation.start()
        time.sleep(PAUSE_SECONDS)
    began = time.monotonic()
    _until_ready(site, without=victims)
    yield "From the end of the pause to Ready", f"{time.monotonic() - began:.0f} s"
    yield "Replicas lost, and started", f"{sum(victims.values())}, {len(_running(site) - before)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, nargs="+", default=[30, 100, 500])
    parser.add_argument("--ordeal", action="store_true")
    args = parser.parse_args()
    for nodes in args.nodes:
        with shared_cluster(default_timings=True) as cluster, temporary_site(cluster) as site:
            print_table([f"{nodes} nodes", ""], measure(site, nodes, args.ordeal))


if __name__ == "__main__":
    main()
