"""What tests look at, wait for and change, on a plan made by `plans.spec`."""

import json
import sys
import time

import psutil

from tests.cluster.processes import eventually
from tests.cluster.site import PLAN, pair
from tests.integration.support import plans
from tests.integration.support.plans import MODEL, STATION

MARKS = "edgewatt.dev/marks"
# A `command` for an operator that never looks again unasked: what it does follows from a watch.
WITHOUT_RESYNC = (
    sys.executable,
    "-c",
    "import runpy; from edgewatt.api.timing import Timing\n"
    "assert Timing.resync; Timing.resync = 3600\n"
    "runpy.run_module('edgewatt', run_name='__main__')",
)


def set_load(site, load, name=PLAN):
    """Edit the demand of a plan with long slots."""
    demand = site.api.get("placementplans", name)["spec"]["forecast"]["demand"]
    pairs = [(row["baseStation"], row["model"]) for row in demand]
    site.edit(name, forecast={"demand": plans.forecast(load, pairs=pairs)["demand"]})


def settles(site, *edge_nodes, cordoned=None, name=PLAN, **options):
    """Wait until the plan is Ready, and its one model runs and has weight on just these nodes."""
    __tracebackhide__ = True

    def settled():
        ready = site.condition("Ready", name)
        assert ready.get("status") == "True", ready
        assert site.scaled_up(name) == site.serving(name) == {MODEL: set(edge_nodes)}
        assert len(site.pods(name)) == len(edge_nodes)
        assert set(shares(site, name)[STATION, MODEL]) <= set(edge_nodes)
        assert cordoned is None or site.cordoned() == set(cordoned)

    eventually(settled, **options)


def node_is(site, edge_node, state, reason=None, name=PLAN, **options):
    """Wait for a node's entry in status, and return it."""
    __tracebackhide__ = True

    def reported():
        entry = site.node_status(edge_node, name)
        assert (entry["state"], entry["reason"]) == (state, reason or entry["reason"]), entry
        return entry

    return eventually(reported, **options)


def not_ready_because(site, reason, name=PLAN):
    __tracebackhide__ = True

    def reported():
        ready = site.condition("Ready", name)
        assert (ready.get("status"), ready.get("reason")) == ("False", reason), ready
        return ready

    return eventually(reported)


def has_event(site, reason, text=""):
    __tracebackhide__ = True

    def posted():
        events = [(event["reason"], event["message"]) for event in site.events()]
        assert any(reason == found and text in message for found, message in events), events

    eventually(posted)


def had_its_chance(site, operator, seconds=3):
    """Make the operator reconcile until a drain would be over, to show that it did not act."""
    _reconciles_after(site, operator, time.time() + seconds, every=1)


def has_looked(site, operator, clock):
    """Make the operator, on a held clock, go through a whole pass that begins after now."""
    for _ in range(2):
        _reconciles_after(site, operator, clock.now(), every=0.3)


def _reconciles_after(site, operator, moment, every):
    def reconciled():
        poke = {"annotations": {"test.edgewatt.dev/poked": str(time.time())}}
        for edge_node in site.nodes():
            site.patch_node(edge_node, metadata=poke)
        passes = operator.scrape().by("plan", "last_reconcile_timestamp_seconds")
        assert min(passes.values(), default=0) > moment

    eventually(reconciled, every=every)


def begins_to_drain(site, operator, clock, *staying):
    """Wait until only these nodes have weight, and the operator is timing the others' drain."""
    eventually(lambda: set(route_shares(site)[STATION, MODEL]) == set(staying))
    has_looked(site, operator, clock)


def shares(site, name=PLAN):
    """From the routing ConfigMap: for each (station, model), the share of each back end."""
    config_map = site.api.get("configmaps", f"{name}-routing")
    assert config_map, "there is no routing ConfigMap"
    return {
        (route["baseStation"], route["model"]): route["nodes"]
        | ({"cloud": route["cloud"]} if route["cloud"] else {})
        for route in json.loads(config_map["data"]["routes.json"])["routes"]
    }


def route_shares(site):
    """The same, from the HTTPRoutes. A cloud back end goes by the name of its Service."""
    routes = site.api.list("httproutes")
    services = site.api.list("services", "edgewatt.dev/edge-node")
    edge_nodes = {service["metadata"]["name"]: pair(service)[1] for service in services}
    found = {}
    for rule in (rule for route in routes for rule in route["spec"]["rules"]):
        (match,) = rule["matches"]
        weights = weighted(rule)
        found[match["headers"][0]["value"], match["path"]["value"].removeprefix("/")] = {
            edge_nodes.get(name, name): weight / sum(weights.values())
            for name, weight in weights.items()
        }
    return found


def weighted(rule):
    return {ref["name"]: ref["weight"] for ref in rule.get("backendRefs", []) if ref["weight"]}


def marked(site):
    """The Nodes that carry any label or annotation of the operator's making."""
    ours = {MARKS, "edgewatt.dev/marked", "node.kubernetes.io/exclude-disruption"}
    return {
        edge_node
        for edge_node, node in site.nodes().items()
        if ours & {*node["metadata"]["labels"], *node["metadata"].get("annotations", {})}
    }


def pod_ids(site, name=PLAN):
    return {pair(pod): pod["metadata"]["uid"] for pod in site.pods(name)}


def solver_processes(operator):
    """The ids of the operator's own children."""
    return [child.pid for child in psutil.Process(operator.pid).children()]


def delete_plan(site, name=PLAN):
    """Delete a plan, and wait until it is gone."""
    site.api.delete("placementplans", name)
    eventually(lambda: site.api.get("placementplans", name) is None)


def run_foreign_pod(site, edge_node, name="lodger", **container):
    """Someone else's pod, bound to a Node."""
    containers = [{"name": "main", "image": "example.invalid/other:1", **container}]
    spec = {"nodeName": site.node_name(edge_node), "containers": containers}
    eventually(lambda: site.api.get("serviceaccounts", "default"))
    site.api.create("pods", {"metadata": {"name": name}, "spec": spec})


def add_cloud_service(site, name="cloud"):
    """A Service with a ready endpoint, at an address of the simulated pods' range."""
    port = {"name": "http", "port": 80}
    site.api.create("services", {"metadata": {"name": name}, "spec": {"ports": [port]}})
    site.api.create(
        "endpointslices",
        {
            "metadata": {"name": name, "labels": {"kubernetes.io/service-name": name}},
            "addressType": "IPv4",
            "endpoints": [{"addresses": ["10.0.255.1"], "conditions": {"ready": True}}],
            "ports": [port],
        },
    )
