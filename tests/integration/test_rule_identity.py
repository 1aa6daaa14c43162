"""A rule keeps its name, its route and, where that matters, its index, on old CRDs and new."""

import yaml

from tests import plans
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.cluster.programs import gateway_api_crds
from tests.cluster.proxy import ApiProxy
from tests.cluster.site import Site
from tests.integration.support import traffic
from tests.integration.support.views import had_its_chance, set_load, settles, weights_go_to
from tests.plans import NODES, STATION


def _rules(site):
    """By path: its route, its name and its back ends' weights."""
    return {
        rule["matches"][0]["path"]["value"]: (
            route["metadata"]["name"],
            rule.get("name"),
            [ref["weight"] for ref in rule["backendRefs"]],
        )
        for route in site.api.list("httproutes")
        for rule in route["spec"]["rules"]
        if "backendRefs" in rule
    }


@in_network_namespace
def test_models_come_and_go_and_the_others_lose_no_request(site, safety, gateway):
    def serve(*names):
        models = [plans.model(name, pod_annotations=traffic.SERVED) for name in names]
        site.apply(plans.spec(0.5, nodes=["harbor"], models=models))
        eventually(lambda: _rules(site).keys() == {f"/{name}" for name in names})
        site.wait_for("RoutesAccepted")
        eventually(lambda: site.serving().keys() == set(names))
        return _rules(site)

    site.add_nodes("harbor")
    site.start_operator()
    with traffic.back_ends(site):
        before = serve("a", "b", "c")
        assert len({name for _, name, _ in before.values()} - {None}) == 3
        assert [weights for *_, weights in before.values()] == [[999]] * 3
        with traffic.steady_load(gateway, [(STATION, "b"), (STATION, "c")], 80) as answers:
            for names in ("bc", "dcb", "bc"):
                after = serve(*names)
                assert [after[path] for path in ("/b", "/c")] == [before["/b"], before["/c"]]
    assert [(answer.model, answer.failure) for answer in answers if answer.failure] == []
    print(f"{len(answers)} requests")


def test_crds_that_have_no_rule_names_get_routes_and_no_write_loop(empty_cluster, tmp_path):
    """The standard channel had none before 1.4."""
    for file in gateway_api_crds().glob("*_*routes.yaml"):
        crd = yaml.load(file.read_text(), yaml.CSafeLoader)
        if crd["spec"]["names"]["kind"] == "HTTPRoute":
            for version in crd["spec"]["versions"]:
                spec = version["schema"]["openAPIV3Schema"]["properties"]["spec"]
                del spec["properties"]["rules"]["items"]["properties"]["name"]
            (tmp_path / "old.yaml").write_text(yaml.dump(crd, Dumper=yaml.CSafeDumper))
    empty_cluster.install_crds()
    empty_cluster.install_crds(tmp_path / "old.yaml")
    site = Site(empty_cluster, tmp_path)
    site.add_nodes(*NODES)

    def route_writes():
        return [call for call in proxy.writes() if "/httproutes" in call.path]

    with ApiProxy(empty_cluster) as proxy:
        try:
            operator = site.start_operator(server=proxy.address)
            site.apply(plans.spec(0.5))
            settles(site, "harbor")
            set_load(site, 1.5)
            settles(site, "harbor", "market")
            weights_go_to(site, "harbor", "market")
            written = route_writes()
            had_its_chance(site, operator)
            assert route_writes() == written
            assert ["name" in call.body["spec"]["rules"][0] for call in written].count(True) == 1
        finally:
            site.close()
