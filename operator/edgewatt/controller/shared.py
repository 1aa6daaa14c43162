"""What the loops of all plans share."""

from dataclasses import dataclass

from edgewatt.cluster.client import Kube
from edgewatt.cluster.daemon_sets import DaemonSets
from edgewatt.cluster.node_watches import NodeWatches
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.settings import Settings
from edgewatt.controller.solves import SolverPools
from edgewatt.core.claims import Claims
from edgewatt.core.terms import Why
from edgewatt.forecast.prometheus import Prometheus


@dataclass
class Shared:
    kube: Kube
    settings: Settings
    solvers: SolverPools
    power: PowerControl
    watches: NodeWatches
    daemon_sets: DaemonSets
    claims: Claims
    prometheus: Prometheus | None

    def prometheus_for(self, namespace: str) -> Prometheus | Why:
        if self.prometheus is None:
            return Why("PrometheusNotGranted", "the operator has no --prometheus-url")
        if namespace not in self.settings.may_query_prometheus:
            message = f"the operator's --prometheus-namespaces does not include {namespace}"
            return Why("PrometheusNotGranted", message)
        return self.prometheus
