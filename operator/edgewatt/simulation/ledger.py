"""What became of a plan's requests, and the energy that its machines drew."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgewatt.api.to_problem import to_network
from edgewatt.core.terms import CLOUD, TOTAL_WEIGHT, Pair
from edgewatt.planning.cost import watts_when_on
from edgewatt.planning.problem import Floats
from edgewatt.simulation.machine import Machine
from edgewatt.simulation.tenant import Tenant
from edgewatt.simulation.trace import Trace


@dataclass
class Totals:
    requests: float = 0.0
    failed: float = 0.0  # sent to a back end that did not answer, or to none
    to_cloud: float = 0.0
    joules: float = 0.0  # by the spec's watts, while booting, idling and shutting down too


class Ledger:
    def __init__(self, tenant: Tenant) -> None:
        self.totals = Totals()
        self._tenant = tenant
        self._spec, self._network = tenant.spec, to_network(tenant.spec)
        self._basis: object = None
        self._fates: Floats = np.zeros((0, 0))

    def count(self, machines: Iterable[Machine], first: float, last: float) -> None:
        """Nothing may have changed between the two times."""
        tenant, totals = self._tenant, self.totals
        if tenant.spec is not self._spec:
            self._spec, self._network, self._basis = tenant.spec, to_network(tenant.spec), None
        network, work = self._network, np.zeros(len(self._network.nodes))
        if tenant.trace:
            requests = tenant.trace.between(first, last)
            counted = requests @ self._fates_of(tenant.trace)
            totals.requests += float(requests.sum())
            totals.failed += float(counted[0])
            totals.to_cloud += float(counted[1])
            work = counted[2:]
        powered = {machine.edge_node for machine in machines if machine.on}
        watts = watts_when_on(network, np.minimum(work / network.gops / (last - first), 1))
        totals.joules += (last - first) * float(watts @ [n in powered for n in network.nodes])

    def _fates_of(self, trace: Trace) -> Floats:
        """For a request on each route: its chance to fail, to go to the cloud, and its work."""
        tenant, network = self._tenant, self._network
        weights = tenant.gateway.in_effect
        answering = tenant.serving() | {Pair(m, CLOUD) for m in tenant.cloud_ready(self._spec)}
        if self._basis == (basis := (trace, weights, answering)):
            return self._fates
        gop = dict(zip(network.models, network.gop_per_request.tolist(), strict=True))
        columns = {name: 2 + j for j, name in enumerate(network.nodes)}
        fates = np.zeros((len(trace.routes), 2 + len(columns)))
        for row, route in zip(fates, trace.routes, strict=True):
            split = weights.by_path(route)
            answered = {pair.node: w for pair, w in split.items() if pair in answering}
            row[0] = 1 - sum(answered.values()) / TOTAL_WEIGHT
            row[1] = answered.get(CLOUD, 0) / TOTAL_WEIGHT
            for name in answered.keys() & columns.keys():
                row[columns[name]] = gop.get(route[1], 0) * answered[name] / TOTAL_WEIGHT
        self._basis, self._fates = basis, fates
        return fates
