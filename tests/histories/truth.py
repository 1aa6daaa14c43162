"""Plain readings of the simulation's own state, for the rules. None asks the core."""

from edgewatt.api.template import model_constraints, model_requests
from edgewatt.core.terms import CLOUD, Pair
from edgewatt.simulation import scheduler
from tests.histories.scenario import GOP_PER_REQUEST, GPU, PERIOD

SIGNS_OF_WORK = {"edgewatt.dev/maintenance", "weave.works/kured-reboot-in-progress"}
DRIVER_STATE = "nvidia.com/gpu-driver-upgrade-state"


def listed(tenant):
    """The replicas that the API says are serving. A dead Node's are, for a while."""
    return {
        pair
        for pair, deployment in tenant.deployments.items()
        if deployment.running
        if any(pod.ready and pod.live and pod.machine.ready for pod in deployment.pods)
    }


def back_ends(tenant, spec):
    return listed(tenant) | {Pair(name, CLOUD) for name in tenant.cloud_ready(spec)}


def running(tenant):
    return {pair for pair, deployment in tenant.deployments.items() if deployment.running}


def work(world, spec, model):
    """In giga-operations per second, by the forecast."""
    rows = [row for row in spec.forecast.demand if row.model == model]
    return (
        sum(row.requests[world.slot % PERIOD] for row in rows) * GOP_PER_REQUEST / spec.slot_seconds
    )


def is_worked_on(machine):
    return bool(SIGNS_OF_WORK & machine.annotations.keys()) or (
        machine.labels.get(DRIVER_STATE) == "drain-required"
    )


def is_updating(machine):
    return any(pod.updating for pod in machine.other_pods)


def is_confirmed_off(machine):
    return machine.marks.power == "Off" and machine.reading.power == "Off"


def could_run(world, spec, model, machine):
    """Whether a replica could start on the machine, once it is woken and opened."""
    edge = next((node for node in spec.edge_nodes if node.name == machine.edge_node), None)
    here = [pod for _, pod in world.cluster.pods() if pod.machine is machine]
    memory_mb = model.memory_mb + sum(pod.memory_mb for pod in here)
    if edge is None or memory_mb > spec.limits.model_memory * edge.gpu_memory_mb:
        return False
    if machine.foreign_cordon or machine.taints or is_worked_on(machine):
        return False
    if not (is_confirmed_off(machine) or (machine.ready and not machine.marks.power)):
        return False
    selected = model_constraints(model, GPU).node_selector.items() <= machine.labels.items()
    beside = [pod.requests for pod in here]
    return selected and scheduler.has_room(machine, model_requests(model, GPU), beside)
