"""A cluster, its operator and the virtual clock.

    simulation = Simulation(machines_for(spec), now=start, start_seconds=lambda pod: 60)
    tenant = simulation.apply(spec)
    simulation.run_until(start + 86_400)

Between two runs a caller may change any machine, pod or tenant, as the world would.
"""

from collections.abc import Callable, Iterable

from edgewatt.api.gpu import model_shares, node_resource
from edgewatt.api.spec import Spec
from edgewatt.api.timing import Timing
from edgewatt.simulation.cluster import Cluster
from edgewatt.simulation.gateway import Gateway
from edgewatt.simulation.ledger import Ledger
from edgewatt.simulation.machine import Machine
from edgewatt.simulation.operator import Operator, Setup
from edgewatt.simulation.tenant import Tenant
from edgewatt.simulation.workloads import StartSeconds

DEFAULT_KEY = "default/plan"
_PLENTY = 1_000_000


def machines_for(spec: Spec) -> list[Machine]:
    """The machines that a spec describes, each booting in its `bootTime`."""
    machines = []
    for edge in spec.edge_nodes:
        resource = node_resource(spec, edge)
        kinds = {kind for model in spec.models for kind in model_shares(model, resource)}
        count: float = (edge.cards or _PLENTY) if edge.gpu_shares is None else edge.gpu_shares
        shares = dict.fromkeys(kinds, count)
        machines.append(Machine(edge.name, edge.name, shares, boot_seconds=Timing(spec).boot(edge)))
    return machines


class Simulation:
    def __init__(
        self,
        machines: Iterable[Machine],
        now: float,
        start_seconds: StartSeconds,
        gateway_seconds: float = 2,
        setup: Setup | None = None,
    ) -> None:
        self.cluster = Cluster(now, {each.name: each for each in machines}, start_seconds)
        self.setup = setup or Setup()
        self.operator: Operator | None = Operator(self.cluster, self.setup)  # None while it is down
        self.ledgers: dict[str, Ledger] = {}  # for the plans that have a trace
        self._gateway_seconds = gateway_seconds

    @property
    def now(self) -> float:
        return self.cluster.now

    def apply(self, spec: Spec, key: str = DEFAULT_KEY, faults: str = "") -> Tenant:
        """Create or edit a plan. With `faults`, the operator is to reject this generation."""
        if tenant := self.cluster.tenants.get(key):
            tenant.spec, tenant.faults, tenant.generation = spec, faults, tenant.generation + 1
        else:
            tenant = Tenant(key, spec, Gateway(self._gateway_seconds), self.now, faults=faults)
            self.cluster.tenants[key] = tenant
            self.ledgers.pop(key, None)
        return tenant

    def restart_operator(self) -> None:
        """The new process knows only what the cluster holds."""
        self.operator = Operator(self.cluster, self.setup)

    def run_until(self, end: float, each_moment: Callable[[], object] = lambda: None) -> None:
        """`each_moment` is called whenever something may have changed. A true result stops it."""
        cluster, operator = self.cluster, self.operator
        if operator:
            operator.wake()
        while True:
            changed = cluster.sync()
            if operator and operator.next_look() <= cluster.now:
                operator.run()
                changed |= cluster.sync()
            if operator and changed:
                operator.wake()
            if each_moment() or cluster.now >= end:
                return
            self._advance(
                min(end, cluster.next_change(), operator.next_look() if operator else end)
            )

    def _advance(self, until: float) -> None:
        cluster = self.cluster
        traced = [(tenant, tenant.trace) for tenant in cluster.tenants.values() if tenant.trace]
        until = min([until, *(trace.next_change(cluster.now) for _, trace in traced)])
        if until <= cluster.now:
            return
        for tenant, _ in traced:
            if tenant.key not in self.ledgers:
                self.ledgers[tenant.key] = Ledger(tenant)
            self.ledgers[tenant.key].count(cluster.machines.values(), cluster.now, until)
        cluster.now = until
