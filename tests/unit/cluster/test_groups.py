"""A wide route's groups are made before a rule names them, and outlast its requests."""

import asyncio
import copy
from collections import defaultdict

import pytest
from pytest import approx

from edgewatt.api.checks import check_spec
from edgewatt.cluster import drains, groups
from edgewatt.cluster.client import DEPLOYMENTS, HTTP_ROUTES, PODS, SERVICES
from edgewatt.cluster.deployments import Deployments
from edgewatt.cluster.manifests import Manifests, revision_of, service
from edgewatt.cluster.observe import observe
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.publish import Publisher
from edgewatt.cluster.reader import LiveObjects
from edgewatt.cluster.route_status import read_route
from edgewatt.cluster.switching import PATIENCE_SECONDS, Switching
from edgewatt.cluster.workloads import LiveWorkload
from edgewatt.core.rollout.groups import grouped
from edgewatt.core.rollout.whole_weights import whole_weights
from edgewatt.core.terms import CLOUD, Pair, Routing
from tests import plans
from tests.plans import MODEL, STATION

OWNER = Owner("edge", "plan", "uid")
ROUTE = STATION, MODEL
NODES = [f"n{rank:02}" for rank in range(24)]
DRAIN_SECONDS = 1


class Stage:
    """A Ready pod on each node, and an API server, endpoints and a gateway that move when told."""

    def __init__(self, monkeypatch):
        cloud = {"name": "cloud", "grpcPort": 81}
        model = plans.model(hostname="m.example", grpcPort=8001, cloudBackend=cloud)
        spec = check_spec(plans.spec(1, nodes=NODES, models=[model]))
        self.manifests, self.now, self.busy = Manifests(OWNER, spec, "node"), 0, set()
        monkeypatch.setattr(groups, "time", self)
        self.objects, self.workloads = defaultdict(dict), {}
        for pair in (Pair(MODEL, node) for node in NODES):
            name, template = OWNER.child_name(*pair), self.manifests.template(pair)
            deployment = self.manifests.deployment(pair, 1)
            self.workloads[pair] = LiveWorkload(name, deployment, wanted=revision_of(template))
            self.objects[SERVICES][name] = service(OWNER, pair, name, template)
            self.replace_pod(pair.node)
        self.list_endpoints()
        self.restart()

    def monotonic(self):
        return self.now

    def restart(self):
        self._switching, self._groups = Switching(self.busy.__contains__), groups.Groups(self)

    def replace_pod(self, node):
        pair, name = Pair(MODEL, node), f"{node}-{len(self.objects[PODS])}"
        pod = copy.deepcopy(self.manifests.template(pair))
        pod["metadata"] |= {"name": name, "uid": name}
        self.objects[PODS][name], self.workloads[pair].pods = pod, [pod]

    def list_endpoints(self):
        pods = [pod["metadata"] for each in self.workloads.values() for pod in each.pods]
        self.endpoints = {
            name: {
                p["uid"] for p in pods if each["spec"]["selector"].items() <= p["labels"].items()
            }
            for name, each in self.objects[SERVICES].items()
        }

    def accept_routes(self):
        for route in self.objects[HTTP_ROUTES].values():
            answer = {"status": "True", "observedGeneration": route["metadata"]["generation"]}
            conditions = [answer | {"type": kind} for kind in ("Accepted", "ResolvedRefs")]
            parent = {"parentRef": route["spec"]["parentRefs"][0], "controllerName": "any"}
            route["status"] = {"parents": [parent | {"conditions": conditions}]}

    async def apply(self, resource, body):
        before = self.objects[resource].get(body["metadata"]["name"], {"metadata": {}})
        body["metadata"]["generation"] = before["metadata"].get("generation", 0) + 1
        self.objects[resource][body["metadata"]["name"]] = before | body
        return body | {"metadata": body["metadata"] | {"uid": "uid"}}

    async def patch(self, _, pod, patch):
        labels = pod["metadata"]["labels"] | patch["metadata"]["labels"]
        pod["metadata"]["labels"] = {key: value for key, value in labels.items() if value}

    async def delete(self, resource, item):
        del self.objects[resource][item["metadata"]["name"]]

    def read(self):
        services, routes = dict(self.objects[SERVICES]), [*self.objects[HTTP_ROUTES].values()]
        gateways = {"edge/edgewatt"}
        live = LiveObjects(
            self.manifests, {}, {}, self.workloads, services, self.endpoints, None,
            routes, gateways, [], [], {MODEL: 80},
        )  # fmt: skip
        return live, [read_route(route, gateways, self.manifests.spec) for route in routes]

    def want(self, nodes):
        """One pass for equal shares. Returns the back ends that it gives weight."""
        live, states = self.read()
        wanted = grouped(Routing({ROUTE: whole_weights(dict.fromkeys(nodes, 1))}), {}, {})
        self.routing = self._switching.publishable(live, wanted, self.now)
        upkeep = self._groups.writes(live, self._switching.groups, drains.in_use(live, states))
        for write in [*Publisher(self).writes(live, self.routing), *upkeep]:
            asyncio.run(write.send())
        return sorted(self.routing.shares[ROUTE])

    def settle(self, nodes):
        for _ in range(2):
            self.want(nodes)
            self.list_endpoints()
            self.accept_routes()

    def group_sizes(self):
        return sorted(map(len, groups.live_groups(self.read()[0]).values()))


@pytest.fixture
def stage(monkeypatch):
    return Stage(monkeypatch)


def test_a_rule_stands_until_the_next_ones_group_has_endpoints(stage):
    stage.settle([CLOUD, *NODES[:20]])
    for _ in range(2):
        assert stage.want(NODES[2:]) == [CLOUD, *NODES[:20]]
        stage.now += 2 * PATIENCE_SECONDS
        stage.restart()
    stage.list_endpoints()
    assert stage.want(NODES[2:]) == NODES[2:]


@pytest.mark.parametrize(("before", "meanwhile"), [([], NODES[:16]), (NODES[:3], NODES[:3])])
def test_the_16_largest_serve_if_no_group_comes(stage, before, meanwhile):
    stage.settle(before)
    assert stage.want(NODES) == meanwhile
    stage.now += PATIENCE_SECONDS + 1
    assert stage.want(NODES) == NODES[:16]


def test_a_back_end_with_no_pod_loses_its_weight_without_waiting(stage):
    stage.settle(NODES[:3])
    stage.workloads[Pair(MODEL, NODES[0])].pods = []
    assert stage.want(NODES[1:]) == NODES[1:3]
    assert stage.routing.shares[ROUTE] == approx(dict.fromkeys(NODES[1:3], 0.5))


def test_a_route_keeps_up_though_every_pass_wants_another_group(stage):
    stage.settle(NODES[:17])
    for count in range(18, 25):
        assert stage.want(NODES[:count]) == NODES[: count - 1]
        stage.list_endpoints()


def test_a_rule_that_was_coming_is_dropped_when_one_of_its_nodes_is(stage):
    stage.settle(NODES[:17])
    stage.want(NODES[:20])
    stage.list_endpoints()
    assert stage.want(NODES[:19]) == NODES[:17]


def test_a_group_that_may_be_being_deleted_is_not_used(stage):
    stage.settle(NODES)
    stage.settle(NODES[:3])
    stage.busy.update(groups.live_groups(stage.read()[0]))
    assert stage.want(NODES) == NODES[:3]


def test_a_group_and_its_replicas_wait_for_the_gateway_and_then_for_a_drain(stage):
    stage.settle(NODES[:20])
    for _ in range(3):
        stage.want(NODES[:18])
        stage.list_endpoints()
        stage.now += 10 * DRAIN_SECONDS
    assert stage.group_sizes() == [18, 20]
    assert Pair(MODEL, NODES[19]) in drains.awaited(*stage.read())

    stage.accept_routes()
    stage.want(NODES[:18])
    stage.want(NODES[:18])
    assert stage.group_sizes() == [18, 20]
    stage.now += DRAIN_SECONDS
    stage.settle(NODES[:18])
    assert stage.group_sizes() == [18]
    assert [len(each.services) for each in stage.workloads.values()] == [2] * 18 + [1] * 6


def test_a_new_pod_joins_its_group_and_a_deleted_service_comes_back(stage):
    stage.settle(NODES)
    (name,) = groups.live_groups(stage.read()[0])
    stage.replace_pod(NODES[5])
    del stage.objects[SERVICES][name]
    stage.list_endpoints()
    assert len(stage.want(NODES)) == 16
    stage.list_endpoints()
    assert len(stage.endpoints[name]) == len(stage.want(NODES)) == len(NODES)


def test_a_groups_members_have_weight_with_no_config_map_to_say_so(stage):
    stage.settle(NODES[:20])
    observed = observe(stage.read()[0], {}, None, {}, 0)
    assert observed.routed == {Pair(MODEL, node) for node in NODES[:20]}
    assert observed.addresses[f"/{MODEL}"] == {MODEL}


@pytest.mark.parametrize(
    ("node", "count", "outdated", "seconds"),
    [("n00", 1, True, 300), ("n00", 1, False, None), ("n00", 2, True, 5), ("n23", 1, True, None)],
)
def test_only_a_grouped_pod_waits_for_the_next_ones_label(stage, node, count, outdated, seconds):
    stage.settle(NODES[:20])
    if outdated:
        stage.workloads[Pair(MODEL, node)].wanted = "newer"
    asyncio.run(Deployments(stage).apply(stage.read()[0], Pair(MODEL, node), count))
    (written,) = stage.objects[DEPLOYMENTS].values()
    assert written["spec"].get("minReadySeconds") == seconds


def test_grpc_goes_to_the_group_too(stage):
    stage.settle(NODES)
    (name,) = groups.live_groups(stage.read()[0])
    rules = [rule for each in stage.objects[HTTP_ROUTES].values() for rule in each["spec"]["rules"]]
    refs = sorted((ref["name"], ref["port"]) for rule in rules for ref in rule["backendRefs"])
    assert refs == [(name, 8000), (name, 8000), (name, 8001)]
    ports = stage.objects[SERVICES][name]["spec"]["ports"]
    assert [port.get("appProtocol") for port in ports] == [None, "kubernetes.io/h2c"]
