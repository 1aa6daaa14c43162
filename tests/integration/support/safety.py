"""The promises of make before break, checked after every single change to a site."""

from collections import defaultdict

from tests.cluster.api import condition, is_ready
from tests.cluster.base import KUBELET_LABEL
from tests.cluster.history import History
from tests.cluster.site import pair, taint
from tests.integration.support.views import groups, weighted


class Safety(History):
    allow_pending = False  # for a test in which someone else makes a pod that does not fit

    def __init__(self, site):
        super().__init__(site, ("placementplans", "nodes", "deployments", "pods", "httproutes"))
        self._node_label = site.node_label

    def violations(self):
        world, found = _World(self._node_label), []
        for change in self.finish():
            found += [f"{fault} (at {change.version})" for fault in world.after(change)]
        return [fault for fault in found if not (self.allow_pending and "no room" in fault)]


class _World:
    def __init__(self, node_label):
        self._node_label = node_label
        self._objects = defaultdict(dict)

    def after(self, change):
        objects = self._objects[change.plural]
        before = objects.pop(change.name, None)
        if change.item:
            objects[change.name] = change.item
        check = {"pods": self._pod, "httproutes": self._route, "nodes": self._node}
        return list(check[change.plural](before, change.item)) if change.plural in check else []

    def _pod(self, before, pod):
        # An update of several pods makes the next while the last one is still ending.
        no_room = "Insufficient" in condition(pod, "PodScheduled").get("message", "")
        if no_room and not self._is_updating(pod):
            yield f"pod {pod['metadata']['name']} was made where there was no room for it"
        removed = pod is None or "deletionTimestamp" in pod["metadata"]
        if not (removed and before and self._serves(before) and (model := self._model(before))):
            return
        name, edge_node = pair(before)
        left = {node for other, node in self._serving() if other == name}
        if len(left) + ("cloudBackend" in model) < max(model.get("minReplicas", 1), 1):
            yield f"{name} was stopped on {edge_node}, which left it only on {sorted(left)}"
        if edge_node not in left and pair(before) in self._weighted():
            yield f"{name} was stopped on {edge_node} while it had weight"

    def _is_updating(self, pod):
        pods = (each for each in self._objects["pods"].values() if self._model(each))
        own = [each for each in pods if self._model(pod) and pair(each) == pair(pod)]
        templates = {each["metadata"]["labels"]["pod-template-hash"] for each in own}
        return len(own) > 2 and len(templates) > 1

    def _route(self, before, route):
        for name, edge_node in self._weighted([route]) - self._weighted([before]):
            if (name, edge_node) not in self._serving() and self._alive(edge_node):
                yield f"{name} on {edge_node} got weight before it was Ready"

    def _node(self, before, node):
        if not (before and node and self._node_label in node["metadata"]["labels"]):
            return
        edge_node = node["metadata"]["labels"][self._node_label]
        running = [
            item
            for item in self._objects["deployments"].values()
            if item["spec"]["replicas"] and pair(item)[1] == edge_node
        ]
        closed = taint(node) in ("idle", "asleep")
        if closed and taint(node) != taint(before) and running:
            yield f"{edge_node} was closed while a replica ran on it"
        opened = taint(before) == "asleep" and not closed
        if opened and not self._alive(edge_node) and self._plans():
            yield f"{edge_node} was opened before it had booted"
        if _has_our_cordon(node) and "edgewatt.dev/marked" not in node["metadata"]["labels"]:
            yield f"{edge_node} was cordoned"

    def _plans(self):
        plans = self._objects["placementplans"].values()
        return [plan for plan in plans if "deletionTimestamp" not in plan["metadata"]]

    def _model(self, pod):
        """Its entry in its plan, unless the plan or the entry is going away."""
        labels = pod["metadata"].get("labels", {})
        for plan in self._plans():
            for model in plan["spec"]["models"]:
                own = labels.get("edgewatt.dev/plan"), labels.get("edgewatt.dev/model")
                if own == (plan["metadata"]["name"], model["name"]):
                    return model
        return None

    def _alive(self, edge_node):
        return any(
            node["metadata"]["labels"].get(self._node_label) == edge_node
            and KUBELET_LABEL in node["metadata"]["labels"]
            for node in self._objects["nodes"].values()
        )

    def _serves(self, pod):
        return is_ready(pod) and is_ready(self._objects["nodes"].get(pod["spec"].get("nodeName")))

    def _serving(self):
        pods = self._objects["pods"].values()
        return {pair(pod) for pod in pods if self._serves(pod) and self._model(pod)}

    def _weighted(self, routes=None):
        routes = self._objects["httproutes"].values() if routes is None else filter(None, routes)
        deployments = self._objects["deployments"]  # Each has the name of its Service.
        names = {
            name for route in routes for rule in route["spec"]["rules"] for name in weighted(rule)
        }
        grouped = {pair(pod) for pod in self._objects["pods"].values() if groups(pod) & names}
        return {pair(deployments[name]) for name in names if name in deployments} | grouped


def _has_our_cordon(node):
    return any(
        "f:unschedulable" in entry.get("fieldsV1", {}).get("f:spec", {})
        for entry in node["metadata"].get("managedFields", [])
        if entry["manager"] == "edgewatt"
    )
