"""The live objects of one plan as the core's `Observed`."""

from collections.abc import Callable, Mapping

from edgewatt.cluster.nodes import read_node, read_other_pod
from edgewatt.cluster.objects import labels_of
from edgewatt.cluster.reader import LiveObjects, ready_endpoints
from edgewatt.cluster.routing import published_shares, weighted_services
from edgewatt.cluster.settings import Settings
from edgewatt.cluster.workloads import read_workload
from edgewatt.core.observed import Observed, PowerReading, StoredPlan
from edgewatt.core.terms import back_ends


def observe(
    live: LiveObjects,
    settings: Settings,
    reading: Callable[[str], PowerReading],
    stored: StoredPlan,
    claimed: Mapping[str, str],
    now: float,
) -> Observed:
    resources, nodes = live.manifests.resources, {}
    for name, node in live.nodes.items():
        resource = resources.get(labels_of(node).get(settings.node_label, ""), "")
        pods = live.other_pods.get(name, [])
        others = None if pods is None else [read_other_pod(pod, resource) for pod in pods]
        nodes[name] = read_node(node, settings, reading(name), others)

    listed = {e.get("targetRef", {}).get("uid") for e in ready_endpoints(live.endpoint_slices)}
    shares, weighted = published_shares(live.config_map), weighted_services(live.http_routes or [])
    routed = {pair for pair, workload in live.workloads.items() if workload.name in weighted}
    return Observed(
        now=now,
        stored=stored,
        nodes=nodes,
        workloads={
            pair: read_workload(workload, resources.get(pair.node, ""), listed)
            for pair, workload in live.workloads.items()
        },
        shares=shares,
        routed=frozenset(routed | back_ends(shares)),
        cloud_ready=frozenset(live.cloud_ports),
        claimed=claimed,
    )
