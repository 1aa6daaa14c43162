"""A cloud back end outside the cluster is reached as docs/routing.md advises."""

import yaml

from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import LOOPBACK, Process, eventually, free_port
from tests.cluster.programs import traefik
from tests.cluster.site import pair
from tests.integration.support import traffic
from tests.integration.support.views import add_cloud_service, weighted
from tests.plans import MODEL, STATION

SKIPPED_BY_ARGO_CD = {"Endpoints", "EndpointSlice"}


@in_network_namespace
def test_the_proxy_needs_no_object_that_argo_cd_skips(site, gateway):
    port = free_port()
    text = (ROOT / "examples/cloud/proxy.yaml").read_text()
    text = text.replace("https://inference.example.com", f"http://{LOOPBACK}:{port}")
    objects = [each for each in yaml.safe_load_all(text) if each["kind"] not in SKIPPED_BY_ARGO_CD]
    (config := site.folder / "config").mkdir()

    async def run(pod):
        """The proxy's pods are a real Traefik with their own arguments."""
        if pod["metadata"]["labels"].get("app") != "cloud":
            return await traffic.answer_as(pod, *pair(pod))
        for name, content in site.api.get("configmaps", "cloud")["data"].items():
            (config / name).write_text(content)
        address = pod["status"]["podIP"]
        args = [
            arg.replace("=:", f"={address}:").replace("/config", str(config))
            for arg in pod["spec"]["containers"][0]["args"]
        ]
        process = Process(site.folder / f"{address}.log", traefik(), *args)

        async def end():
            process.kill()

        return end

    site.add_nodes("harbor")
    site.cluster.apply(*objects, namespace=site.name)
    site.start_operator()
    model = plans.model(cloudBackend={"name": "cloud"}, pod_annotations=traffic.SERVED)
    site.apply(plans.spec(2, nodes=["harbor"], models=[model]))
    with traffic.outside_server(port, MODEL), traffic.back_ends(site, run):
        eventually(lambda: 0 < site.model_status(MODEL)["cloudShare"] < 1)
        with traffic.steady_load(gateway, [(STATION, MODEL)], per_second=20) as answers:
            eventually(lambda: {each.edge_node for each in answers[-40:]} == {"harbor", "outside"})


def test_http_requests_do_not_go_to_a_grpc_port_that_is_listed_first(site):
    site.add_nodes("harbor")
    add_cloud_service(site)
    ports = [{"name": "grpc", "port": 8001}, {"name": "http", "port": 80}]
    site.api.patch("services", "cloud", {"spec": {"ports": ports}})
    site.start_operator()
    grpc = {"hostname": "detector.example.com", "port": 8000, "grpcPort": 8001}
    model = plans.model(cloudBackend={"name": "cloud", "grpcPort": 8001}, **grpc)
    site.apply(plans.spec(2, nodes=["harbor"], models=[model]))

    def cloud_ports():
        rules = [rule for route in site.api.list("httproutes") for rule in route["spec"]["rules"]]
        refs = [ref for rule in rules if weighted(rule) for ref in rule["backendRefs"]]
        return sorted(ref["port"] for ref in refs if ref["name"] == "cloud")

    eventually(lambda: cloud_ports() == [80, 80, 8001])
