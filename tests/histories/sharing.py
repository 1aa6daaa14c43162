"""Machines that others use too: the faults, and the rules that hold while several share them."""

import math

from edgewatt.api.constraints import Constraints
from edgewatt.core.machines.facts import Limits, PendingPod
from edgewatt.simulation import scheduler
from tests.histories import truth
from tests.histories.scenario import GIB, GPU, Draft

RIVALS = ("team/rival", "lab/rival")
# For a machine that is awake to turn the pod down, and for one that is shutting down to finish.
PENDING_SECONDS = 30 + 360 + 10


def apply_or_edit_a_rival_plan(history):
    world, random = history.world, history.random
    key = random.choice(RIVALS)
    if key not in history.rivals or key not in world.cluster.tenants:
        machines = random.sample(world.machines, random.randint(2, min(len(world.machines), 5)))
        history.rivals[key] = Draft(random, machines, world.slot_seconds, history.has_cards)
    draft = history.rivals[key]
    draft.new_demand(random.choice(list(draft.models)))
    if not (key in world.cluster.tenants and world.cluster.tenants[key].deleting):
        world.apply(draft.spec(), key)


def delete_a_rival_plan(history):
    if tenant := history.world.cluster.tenants.get(history.random.choice(RIVALS)):
        tenant.deleting = True


def submit_a_pod(history):
    """A batch pod, or a database whose volume is on one machine. It preempts nothing."""
    random, machine = history.random, history.some_fixed_machine()
    requests = random.choice([{GPU: 1}, {GPU: 2}, {"memory": 4 * GIB}])
    local = Constraints.model_validate({"nodeSelector": {"host": machine.name}})
    volumes = random.choice([(), (local,)])
    pod = PendingPod(history.clock, f"team/{history.clock}", requests, Constraints(), volumes)
    history.world.cluster.pending.append(pod)


def rename_an_edge_node(history):
    """The Node gets its new label, and the plans get it some time before or after."""
    world, machine = history.world, history.some_fixed_machine()
    old, new = machine.edge_node, f"{machine.edge_node}x"

    def relabel():
        machine.edge_node = new

    def edit():
        history.draft.rename_node(old, new)
        history.apply()

    first, second = history.random.sample([relabel, edit], 2)
    if not (machine.node_deleted or machine.lost_label):
        first()
        world.run(history.random.choice([0, 1, 200]))
        second()


def delete_a_sleepers_node(history):
    sleepers = [m for m in history.world.machines if truth.is_confirmed_off(m) and not m.ready]
    if sleepers := [each for each in sleepers if not each.on]:
        machine = history.random.choice(sleepers)
        machine.node_deleted, machine.cordoned, machine.other_pods = True, False, []
        machine.annotations = {}


def limit_a_machines_sleep(history):
    history.some_fixed_machine().limits = Limits(max_sleep=history.random.choice([600, 3600]))


def faults_of_machines(world):
    """What may last for some seconds but no longer, with those seconds."""
    for machine in world.machines:
        if truth.is_confirmed_off(machine):
            asleep = world.now + world.cluster.clock_error - machine.marks.since
            if asleep > machine.limits.max_sleep and not world.clock_has_stepped:
                yield f"{machine.name} has slept for too long", 5
            if machine.cordoned and not machine.node_deleted:
                yield f"{machine.name} has slept under someone's cordon", 5
            if any(not pod.daemon for pod in machine.other_pods):
                yield f"{machine.name} has slept under someone's pod", 5
    awake = [m for m in world.machines if not truth.is_confirmed_off(m)]
    for pod in world.cluster.pending if not any(m.closed or m.marks.power for m in awake) else ():
        for machine in set(world.machines).difference(awake):
            if _would_run(world, pod, machine):
                yield f"{pod.name} has been pending while {machine.name} sleeps", PENDING_SECONDS


def _would_run(world, pod, machine):
    if machine.taints or machine.cordoned or machine.offered != machine.allocatable:
        return False
    mounts = all(each.node_selector["host"] == machine.name for each in pod.volumes)
    return mounts and scheduler.has_room(machine, pod.requests, [])


def has_room_for_both(world):
    """A rule at rest: no plan serves nothing while a machine that it names stands empty."""
    for tenant in world.cluster.tenants.values():
        served = {pair.model for pair in truth.listed(tenant)}
        used = {pod.machine for _, pod in world.cluster.pods()}
        empty = [m for m in world.machines if m not in used and not m.autoscaled]
        for model in tenant.spec.models if not served else ():
            helpful = [m.name for m in empty if truth.could_run(world, tenant.spec, model, m)]
            reason = next(c.reason for c in tenant.status.conditions if c.type == "Ready")
            assert not helpful or reason == "NoFeasiblePlan", f"{tenant.key} is kept from {helpful}"


def idle_power_is_counted_once(world):
    """A rule at rest, on what each plan reports as used or saved when no request is left out."""
    for machine in world.machines:
        parts = []
        for tenant in world.cluster.tenants.values():
            edge = next((n for n in tenant.spec.edge_nodes if n.name == machine.edge_node), None)
            if edge and not machine.autoscaled:
                draw = world.loop(tenant).reporter.metrics.report.watts[edge.name]
                parts.append(draw.all_on / edge.idle_watts)
        if parts and not any(pod.machine is machine for _, pod in world.cluster.pods()):
            assert math.isclose(sum(parts), 1), f"{machine.name}'s idle power counts {sum(parts)}"


def sleeps_if_unwanted(world):
    """A rule at rest."""
    for machine in world.machines:
        naming = [
            (tenant.spec.idle_nodes, node.planned or bool(node.running) or node.reason == "Holding")
            for tenant in world.cluster.tenants.values()
            for node in tenant.status.nodes
            if node.name == machine.edge_node and not machine.autoscaled
        ]
        used = any(pod.machine is machine for _, pod in world.cluster.pods())
        if naming and not (used or any(wanted for _, wanted in naming)):
            asleep = any(idle == "PowerOff" for idle, _ in naming)
            assert machine.on != asleep, f"{machine.name} is {'on' if asleep else 'off'} for no one"
