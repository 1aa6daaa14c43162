"""What may befall a history. Each is a function of the history, and most undo themselves."""

import math

from edgewatt.core.observed import OtherPod
from tests.histories.scenario import GPU, Draft

FAULTS = []


def fault(weight=1):
    def register(function):
        FAULTS.extend([function] * weight)
        return function

    return register


# The plan's owner.


@fault(2)
def edit_demand(history):
    history.draft.new_demand(history.some_model())
    history.apply()


@fault(2)
def new_image(history):
    random = history.random
    port = random.choice([8000, 8000, 8000, 9000])
    history.draft.new_image(history.some_model(), broken=random.random() < 0.3, port=port)
    history.apply()


@fault()
def add_or_remove_a_model(history):
    draft = history.draft
    if len(draft.models) > history.random.choice([1, 2]):
        del draft.models[history.some_model()]
    else:
        draft.add_model()
    history.apply()


@fault(2)
def add_or_remove_a_node(history):
    draft, machine = history.draft, history.some_machine()
    if machine.edge_node not in draft.nodes:
        draft.nodes[machine.edge_node] = draft.some_node(machine)
    elif len(draft.nodes) > 1:
        del draft.nodes[machine.edge_node]
    history.apply()


@fault()
def change_what_idle_nodes_do(history):
    history.draft.fields["idleNodes"] = history.random.choice(["ScaleToZero", "Cordon", "PowerOff"])
    history.apply()


@fault()
def change_the_mode(history):
    field, value = history.random.choice(
        [("mode", "Preview"), ("mode", "AllOn"), ("suspend", True)]
    )
    if history.draft.fields.pop(field, None) is None:
        history.draft.fields[field] = value
    history.apply()


@fault()
def make_a_typo(history):
    history.apply(faults="spec.models[0].template: has a typo")


@fault()
def delete_the_plan(history):
    """It is applied again at the next edit. By force, its finalizer does not hold it."""
    if tenant := history.world.cluster.tenants.get(history.key):
        tenant.deleting = True
        if history.random.random() < 0.3:
            del history.world.cluster.tenants[history.key]


# The operator.


@fault(3)
def restart_the_operator(history):
    history.world.simulation.restart_operator()


@fault()
def stop_or_start_the_operator(history):
    simulation = history.world.simulation
    if simulation.operator:
        simulation.operator = None
    else:
        simulation.restart_operator()


@fault()
def fail_solves(history):
    history.world.solves_fail ^= True


@fault()
def slow_solves(history):
    history.world.simulation.setup.solve_seconds = history.random.choice([0.3, 3, 50])


@fault()
def lose_writes(history):
    history.world.lost_writes = 0 if history.world.lost_writes else 0.3


# Machines and pods.


@fault(3)
def lose_or_regain_a_node(history):
    history.some_machine().lost ^= True


@fault()
def hang_or_mend_a_bmc(history):
    machine = history.some_machine()
    machine.bmc_answers = machine.autoscaled or not machine.bmc_answers


@fault()
def slow_a_machine(history):
    machine = history.some_machine()
    machine.bmc_seconds, machine.boot_seconds = 10, history.random.uniform(100, 600)


@fault()
def slow_pods(history):
    history.world.slow_pods ^= True


@fault()
def break_or_mend_a_gpu(history):
    history.world.broken_nodes ^= {history.some_machine()}


@fault()
def crash_a_pod(history):
    if pods := [pod for _, pod in history.world.cluster.pods() if pod.ready and pod.machine.up]:
        pod = history.random.choice(pods)
        pod.ready_at = history.world.now + history.random.choice([10, 100, math.inf])


@fault()
def lose_or_regain_a_cloud(history):
    if tenant := history.world.cluster.tenants.get(history.key):
        tenant.clouds_down ^= {history.some_model()}


@fault()
def surge(history):
    history.world.surge = history.world.slot, history.random.uniform(1.5, 4)


# Other people.


@fault()
def cordon_or_uncordon_a_node(history):
    machine = history.some_machine()
    if not machine.marks.cordoned and not machine.autoscaled:
        machine.foreign_cordon ^= True


@fault()
def run_or_end_another_pod(history):
    machine, cluster = history.some_machine(), history.world.cluster
    taken = sum(pod.shares[GPU] for _, pod in cluster.pods() if pod.machine is machine)
    if machine.other_pods or machine.autoscaled:
        machine.other_pods = []
    elif machine.ready and not machine.marks.cordoned:
        shares = history.random.randint(0, machine.allocatable[GPU] - taken)
        machine.other_pods = [OtherPod("team/lodger", {GPU: shares})]


@fault()
def apply_or_delete_a_rival_plan(history):
    world, key = history.world, "team/rival"
    if key in world.cluster.tenants:
        world.cluster.tenants[key].deleting = True
    else:
        machines = history.random.sample(world.machines, 2)
        world.apply(Draft(history.random, machines, world.slot_seconds).spec(), key)
