"""Which way the rollout chooses. The simulation checks that each way is safe."""

from random import Random

from edgewatt.rollout.state import MEMORY, Mark, Pair, SetPower, Start, Stop, Target
from tests.unit.rollout.simulation import Machine, Served, Simulation


def serving(placement, shares, when_idle="Cordon", **models):
    """A cluster at rest. `placement` is like "a@n1 b@n2"; `shares` gives each node's."""
    machines = {n: Machine({MEMORY: 10, "gpu": count}, when_idle) for n, count in shares.items()}
    sim = Simulation(Random(1), machines, models)
    aim(sim, placement)
    sim.taken.clear()
    return sim


def aim(sim, placement, **more):
    sim.target = Target(pairs(placement), frozenset(p.node for p in pairs(placement)), **more)
    sim.settle()


def pairs(placement):
    return frozenset(Pair(*each.split("@")) for each in placement.split())


def story(sim):
    lines = []
    for step in sim.taken:
        match step:
            case Start(pair) | Stop(pair):
                lines.append(f"{type(step).__name__.lower()} {pair.model}@{pair.node}")
            case Mark(node, marks):
                lines.append(f"{marks.power or ('cordon' if marks.cordoned else 'open')} {node}")
            case SetPower(node, on):
                lines.append(f"power {'on' if on else 'off'} {node}")
    return list(dict.fromkeys(lines))


def test_a_move_between_sleeping_nodes_makes_before_it_breaks():
    sim = serving("a@n1", {"n1": 1, "n2": 1}, "PowerOff", a=Served(1, 1))
    aim(sim, "a@n2")
    assert story(sim) == [
        *("Waking n2", "power on n2", "open n2", "start a@n2"),
        *("stop a@n1", "cordon n1", "Off n1", "power off n1"),
    ]


def test_a_chain_of_moves_is_ordered_with_no_bridge():
    sim = serving("a@n1 b@n2", dict.fromkeys(["n1", "n2", "n3", "n4"], 1), "Open", **two_models())
    aim(sim, "a@n2 b@n3")
    assert story(sim) == ["start b@n3", "stop b@n2", "start a@n2", "stop a@n1"]


def test_a_swap_bridges_through_a_spare_node():
    sim = serving("a@n1 b@n2", {"n1": 1, "n2": 1, "n3": 1}, "Open", **two_models())
    aim(sim, "a@n2 b@n1")
    assert story(sim) == [
        *("start a@n3", "stop a@n1", "start b@n1"),
        *("stop b@n2", "start a@n2", "stop a@n3"),
    ]


def test_with_no_spare_node_the_cloud_stands_in_for_one_replica():
    sim = serving("a@n1 b@n2", {"n1": 1, "n2": 1}, a=Served(1, 1), b=Served(1, 1, cloud=True))
    aim(sim, "a@n2 b@n1")
    assert story(sim) == ["stop b@n2", "start a@n2", "stop a@n1", "start b@n1"]


def test_with_neither_the_swap_waits_and_says_why():
    sim = serving("a@n1 b@n2", {"n1": 1, "n2": 1}, **two_models())
    aim(sim, "a@n2 b@n1")
    assert story(sim) == []
    assert "n2 has no room to start a until b stops" in sim.decision.blocked[Pair("a", "n2")]


def test_a_new_image_is_swapped_in_place_where_a_second_pod_fits():
    sim = serving("a@n1", {"n1": 2, "n2": 2}, a=Served(1, 1))
    sim.models["a"].revision += 1
    sim.settle()
    assert story(sim) == ["start a@n1"]


def test_a_bad_image_is_tried_on_a_spare_node_and_stops_no_old_replica():
    sim = serving("a@n1 a@n2", {"n1": 1, "n2": 1, "n3": 1}, "Open", a=Served(1, 1))
    sim.models["a"].revision += 1
    sim.broken.add(("a", 1))
    sim.settle()
    assert story(sim) == ["start a@n3", "stop a@n3"]
    assert sim.serving("a") == {"n1", "n2"}
    assert sim.avoided == {Pair("a", "n3")}


def test_a_coming_slots_replica_starts_early_but_takes_no_traffic():
    sim = serving("a@n1", {"n1": 1, "n2": 1}, a=Served(1, 1))
    aim(sim, "a@n1", coming_pairs=pairs("a@n2"))
    assert sim.serving("a") == {"n1", "n2"}
    assert sim.weights == {("quay", "a"): {"n1": 1000}}


def test_a_hold_adds_what_is_missing_and_takes_nothing_away():
    sim = serving("a@n1", {"n1": 1, "n2": 1, "n3": 1}, "PowerOff", a=Served(1, 1))
    aim(sim, "a@n2", hold=True)
    assert sim.serving("a") == {"n1", "n2"}
    assert not sim.machines["n3"].on


def test_a_machine_whose_bmc_does_not_answer_is_only_cordoned():
    sim = serving("a@n1 a@n2", {"n1": 1, "n2": 1}, "PowerOff", a=Served(1, 1))
    sim.machines["n2"].bmc_answers = False
    aim(sim, "a@n1")
    assert story(sim) == ["stop a@n2", "cordon n2"]


def two_models():
    return {"a": Served(1, 1), "b": Served(1, 1)}
