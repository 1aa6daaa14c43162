"""The rollout's promises, under thousands of seeded interleavings of faults and changes.

The simulation asserts the safety rules at every step. Here each run must also come to rest at its
target, or say what blocks it, and then give every node back.
"""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from edgewatt.rollout.nodes import node_step
from edgewatt.rollout.state import MEMORY, Marks, Pair, Target
from tests.unit.rollout.simulation import Machine, Served, Simulation

BATCHES, RUNS = 4, 500


def some_cluster(random):
    idle = random.choice(["Open", "Cordon", "PowerOff", "PowerOff"])
    machines = {
        f"n{j}": Machine({MEMORY: random.randint(2, 6), "gpu": random.randint(1, 3)}, idle)
        for j in range(random.randint(1, 5))
    }
    models = {
        f"m{s}": Served(random.choice([1, 1, 2]), random.randint(1, 2), random.random() < 0.25)
        for s in range(random.randint(1, 3))
    }
    return Simulation(random, machines, models)


def some_placement(sim):
    """One that fits, with every minimum met; None if this try found none."""
    free = {name: dict(m.capacity) for name, m in sim.machines.items() if not m.dead}
    pairs = set()
    for name, model in sim.models.items():
        fits = [n for n, room in free.items() if room["gpu"] and room[MEMORY] >= model.memory]
        if len(fits) < model.min_replicas:
            return None
        count = min(len(fits), model.min_replicas + (sim.random.random() < 0.3))
        for node in sim.random.sample(fits, count):
            pairs.add(Pair(name, node))
            free[node] = {"gpu": free[node]["gpu"] - 1, MEMORY: free[node][MEMORY] - model.memory}
    return frozenset(pairs)


def retarget(sim):
    pairs = sim.target.coming_pairs or some_placement(sim)
    if pairs:
        sim.target = Target(pairs, frozenset(pair.node for pair in pairs))


def announce(sim):
    sim.target = replace(sim.target, coming_pairs=some_placement(sim) or frozenset())


def hold(sim):
    sim.target = replace(sim.target, hold=not sim.target.hold)


def new_image(sim):
    name = sim.random.choice(list(sim.models))
    sim.models[name].revision += 1
    sim.avoided = {pair for pair in sim.avoided if pair.model != name}
    if sim.random.random() < 0.3:
        sim.broken.add((name, sim.models[name].revision))


def kill_or_revive(sim):
    machine = sim.random.choice(list(sim.machines.values()))
    machine.dead = not machine.dead


def hang_or_mend_bmc(sim):
    machine = sim.random.choice(list(sim.machines.values()))
    machine.bmc_answers = not machine.bmc_answers


EVENTS = [retarget] * 4 + [announce, hold, new_image, kill_or_revive, hang_or_mend_bmc]
EVENTS.append(Simulation.restart)


def run(seed):
    sim = some_cluster(Random(seed))
    retarget(sim)
    for _ in range(50):
        if sim.random.random() < 0.2:
            sim.random.choice(EVENTS)(sim)
        if sim.random.random() < 0.8:
            sim.reconcile(lost=0.15)
        sim.tick()

    for machine in sim.machines.values():
        machine.dead, machine.bmc_answers = False, True
    for name, model in sim.models.items():
        model.revision += (name, model.revision) in sim.broken
    sim.avoided.clear()
    sim.restart()
    sim.target = Target(sim.target.pairs, sim.target.nodes_on)
    sim.settle()
    ending = check_rest(sim)
    release(sim)
    return ending


def check_rest(sim):
    if not sim.target.pairs:
        return "nothing fits"
    if sim.decision.blocked:
        assert all("no room" in why for why in sim.decision.blocked.values())
        return "blocked"
    world = sim.world()
    assert sim.running() == sim.target.pairs
    assert all(world.replicas[pair].updated for pair in sim.target.pairs)
    for name, machine in sim.machines.items():
        idle = name not in sim.target.nodes_on
        assert machine.marks.cordoned == (idle and machine.when_idle != "Open")
        assert machine.on != (idle and machine.when_idle == "PowerOff")
    return "arrived"


def release(sim):
    for _ in range(60):
        for node in sim.world().nodes.values():
            if step := node_step(node, "Release", sim.now):
                sim.take(step)
        sim.tick()
        if all(m.marks == Marks() and m.flips_at is None for m in sim.machines.values()):
            break
    assert all(m.on and m.marks == Marks() for m in sim.machines.values()), "a node is stranded"


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_promises_hold_in_any_order_of_events(batch):
    endings = Counter()
    for seed in range(batch * RUNS, (batch + 1) * RUNS):
        try:
            endings[run(seed)] += 1
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
    assert endings["arrived"] > 5 * endings["blocked"] > 0, endings
