"""What tests look at, wait for and change, on a plan made by `plans.spec`."""

import json
import sys
import time
from collections import defaultdict

import psutil

from tests import plans
from tests.cluster.api import is_ready
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.cluster.site import PLAN, SITE_LABEL, pair, taint
from tests.plans import MODEL, STATION

SIGNS_OF_SLEEP = {
    "edgewatt.dev/asleep",
    "node.kubernetes.io/exclude-disruption",
    "remediation.medik8s.io/exclude-from-remediation",
    "cluster-autoscaler.kubernetes.io/scale-down-disabled",
}
FOREIGN_POD = "foreign"


def patched_operator(*statements):
    """A `command` for an operator that runs these first."""
    start = "import runpy; runpy.run_module('edgewatt', run_name='__main__')"
    return sys.executable, "-c", "\n".join([*statements, start])


# It never looks again unasked: what it does follows from a watch.
WITHOUT_RESYNC = patched_operator(
    "from edgewatt.api.timing import Timing", "assert Timing.resync", "Timing.resync = 3600"
)


def set_load(site, load, name=PLAN):
    """Edit the demand of a plan with long slots."""
    demand = site.api.get("placementplans", name)["spec"]["forecast"]["demand"]
    pairs = [(row["baseStation"], row["model"]) for row in demand]
    site.edit(name, forecast={"demand": plans.forecast(load, pairs=pairs)["demand"]})


def make_harbor_expensive(site):
    nodes = plans.spec(0)["edgeNodes"]
    nodes[0] |= {"idleWatts": 500, "peakWatts": 700}
    site.edit(edgeNodes=nodes)


def settles(site, *edge_nodes, cordoned=None, name=PLAN):
    """Wait until the plan is Ready, and its one model runs and has weight on just these nodes."""
    __tracebackhide__ = True

    def settled():
        ready = site.condition("Ready", name)
        assert ready.get("status") == "True", ready
        assert site.scaled_up(name) == site.serving(name) == {MODEL: set(edge_nodes)}
        assert len(site.pods(name)) == len(edge_nodes)
        assert set(shares(site, name)[STATION, MODEL]) <= set(edge_nodes)
        assert cordoned is None or site.cordoned() == set(cordoned)

    eventually(settled)


def node_is(site, edge_node, state, reason=None, name=PLAN):
    """Wait for a node's entry in status, and return it."""
    __tracebackhide__ = True

    def reported():
        entry = site.node_status(edge_node, name)
        assert (entry["state"], entry["reason"]) == (state, reason or entry["reason"]), entry
        return entry

    return eventually(reported)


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
        for node in site.nodes().values():
            site.api.patch("nodes", node["metadata"]["name"], {"metadata": poke})
        passes = operator.scrape().by("plan", "last_reconcile_timestamp_seconds")
        assert min(passes.values(), default=0) > moment

    eventually(reconciled, every=every)


def weights_go_to(site, *edge_nodes):
    """Wait until the HTTPRoute gives weight to just these nodes."""
    __tracebackhide__ = True

    def routed():
        assert set(route_shares(site)[STATION, MODEL]) == set(edge_nodes)

    eventually(routed)


def begins_to_drain(site, operator, clock, *staying):
    """Wait until only these nodes have weight, and the operator is timing the others' drain."""
    weights_go_to(site, *staying)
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


def groups(pod):
    """The names of the Services that select it by a label of their own."""
    keys = (key.partition("/") for key in pod["metadata"].get("labels", {}))
    return {name for prefix, _, name in keys if prefix == "group.edgewatt.dev"}


def endpoint_shares(site):
    """Each edge node's share of the only HTTPRoute's requests, by the ready endpoints."""
    ((rule,),) = (route["spec"]["rules"] for route in site.api.list("httproutes"))
    weights, behind = weighted(rule), defaultdict(list)
    edge_nodes = {site.node_name(name): name for name in site.nodes()}
    for each in site.api.list("endpointslices"):
        behind[each["metadata"]["labels"]["kubernetes.io/service-name"]] += [
            edge_nodes.get(endpoint.get("nodeName"), "cloud")
            for endpoint in each["endpoints"] or []
            if endpoint["conditions"]["ready"]
        ]
    found = defaultdict(float)
    for name, weight in weights.items():
        for edge_node in behind[name]:
            found[edge_node] += weight / sum(weights.values()) / len(behind[name])
    return dict(found)


def marked(site):
    """The Nodes that carry any taint, label or annotation of the operator's making."""
    ours = {*SIGNS_OF_SLEEP, "edgewatt.dev/added", "edgewatt.dev/marks", "edgewatt.dev/marked"}
    return {
        edge_node for edge_node, node in site.nodes().items() if taint(node) or ours & keys_of(node)
    }


def keys_of(node):
    return {*node["metadata"]["labels"], *node["metadata"].get("annotations", {})}


def machine_is(site, edge_node, state, reason=None):
    """Wait for the status of a machine's EdgeNode, and return it."""
    __tracebackhide__ = True

    def reported():
        status = site.edge_nodes().get(edge_node, {}).get("status", {})
        assert (status.get("state"), reason and status.get("reason")) == (state, reason), status
        return status

    return eventually(reported)


def submit_pod(site, name, gpus=0, **spec):
    """Another team's, which the scheduler may put on any of the site's Nodes."""
    container = {"name": "main", "image": "example.invalid/other:1"}
    container["resources"] = {"limits": {GPU: str(gpus)} if gpus else {}}
    spec = {"containers": [container], "nodeSelector": {SITE_LABEL: site.name}} | spec
    eventually(lambda: site.api.get("serviceaccounts", "default"))
    site.api.create("pods", {"metadata": {"name": name}, "spec": spec})


def runs_on(site, name):
    """Wait until that pod is Ready, and return its edge node."""
    pod = eventually(lambda: is_ready(found := site.api.get("pods", name)) and found)
    return pod["spec"]["nodeName"].removeprefix(site.node_name(""))


def add_claim(site, name, edge_node=None):
    """A ReadWriteOnce claim, bound to a volume that is on that Node or anywhere."""
    volume_name, size = f"{site.name}-{name}", {"storage": "1Gi"}
    both = {"accessModes": ["ReadWriteOnce"], "storageClassName": ""}
    volume = both | {"capacity": size, "hostPath": {"path": "/data"}}
    if edge_node:
        here = {"key": site.node_label, "operator": "In", "values": [edge_node]}
        volume["nodeAffinity"] = {"required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}}
    site.api.create("persistentvolumes", {"metadata": {"name": volume_name}, "spec": volume})
    claim = both | {"resources": {"requests": size}, "volumeName": volume_name}
    site.api.create("persistentvolumeclaims", {"metadata": {"name": name}, "spec": claim})
    eventually(lambda: site.api.get("persistentvolumeclaims", name)["status"]["phase"] == "Bound")
    return [{"name": name, "persistentVolumeClaim": {"claimName": name}}]


def pods_on(site, edge_node):
    return site.api.list("pods", f"edgewatt.dev/edge-node={edge_node}")


def pod_ids(site, name=PLAN):
    return {pair(pod): pod["metadata"]["uid"] for pod in site.pods(name)}


def solver_processes(operator):
    """The ids of the operator's own children."""
    return [child.pid for child in psutil.Process(operator.pid).children()]


def delete_plan(site, name=PLAN):
    """Delete a plan, and wait until it is gone."""
    site.api.delete("placementplans", name)
    eventually(lambda: site.api.get("placementplans", name) is None)


def set_ready(site, pod, ready):
    """Hold a pod unready, or let kwok make it Ready."""
    name, held = pod["metadata"]["name"], {"test.edgewatt.dev/held": None if ready else "true"}
    site.api.patch("pods", name, {"metadata": {"annotations": held}})
    if not ready:
        status = {"conditions": [{"type": "Ready", "status": "False"}]}
        site.api.patch("pods", f"{name}/status", {"status": status})


def set_quota(site, gpus):
    quota = {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "gpus"}}
    hard = {f"requests.{GPU}": str(gpus)}
    site.cluster.apply(quota | {"spec": {"hard": hard}}, namespace=site.name)
    eventually(lambda: site.api.get("resourcequotas", "gpus")["status"].get("hard") == hard)


def apply_daemon_set(site, name, image, edge_node=None, strategy="RollingUpdate", **pod):
    """On all of the site's Nodes, or on one. Its pods have the label `app=NAME`."""
    labels = {"app": name}
    pod["containers"] = [{"name": "main", "image": f"example.invalid/{image}"}]
    pod["nodeSelector"] = {site.node_label: edge_node} if edge_node else {SITE_LABEL: site.name}
    spec = {"selector": {"matchLabels": labels}, "updateStrategy": {"type": strategy}}
    spec["template"] = {"metadata": {"labels": labels}, "spec": pod}
    head = {"apiVersion": "apps/v1", "kind": "DaemonSet", "metadata": {"name": name}}
    site.cluster.apply(head | {"spec": spec}, namespace=site.name)


def run_foreign_pod(site, edge_node, **container):
    """Someone else's pod, bound to a Node."""
    containers = [{"name": "main", "image": "example.invalid/other:1", **container}]
    spec = {"nodeName": site.node_name(edge_node), "containers": containers}
    eventually(lambda: site.api.get("serviceaccounts", "default"))
    site.api.create("pods", {"metadata": {"name": FOREIGN_POD}, "spec": spec})


def add_cloud_service(site):
    """The Service `cloud`, with a ready endpoint, at an address of the simulated pods' range."""
    name, port = "cloud", {"name": "http", "port": 80}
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
