"""Which way the rollout chooses. The safety rules check that each way is safe."""

from edgewatt.api.checks import check_spec
from edgewatt.core.attempts import pair_mask
from edgewatt.core.steps import Mark, SetNode, SetPower, Start, Stop
from edgewatt.core.terms import Pair
from edgewatt.simulation.machine import Machine
from tests import plans
from tests.histories.planners import solution_with
from tests.histories.scenario import EPOCH, GPU
from tests.histories.world import World

SLOT = 86_400
CLOUD = {"cloudBackend": {"name": "cloud"}}


class Steered:
    """A cluster at rest. `placement` is like "a@n1 b@n2"; `shares` gives each node's."""

    def __init__(self, placement, shares, idle="Cordon", **models):
        machines = [Machine(name, name, {GPU: count}) for name, count in shares.items()]
        self.world = World(machines, SLOT, self._answer)
        self._fields = {"nodes": list(shares), "idleNodes": idle, "slot": SLOT, "start": EPOCH}
        self._models, self._placements = models or {"a": {}}, [placement]
        self.aim(placement)
        self.world.writes.clear()

    def aim(self, *placements, seconds=3000, faults=""):
        """One for each slot."""
        self._placements = placements or self._placements
        models = [plans.model(name, **fields) for name, fields in self._models.items()]
        spec = check_spec(plans.spec(0.1, models=models, **self._fields))
        self.tenant = self.world.apply(spec, faults=faults)
        self.world.run(seconds)

    def new_image(self, image):
        self._models["a"] = {"image": image}
        self.aim()

    def serving(self):
        return {pair.node for pair in self.tenant.serving() if pair.model == "a"}

    def _answer(self, solve):
        placement = self._placements[min(solve.slot, len(self._placements) - 1)]
        return solution_with(solve, pair_mask(solve.attempts[0].network, pairs(placement)))


def pairs(placement):
    return frozenset(Pair(*each.split("@")) for each in placement.split())


def story(sim):
    lines = []
    for _, step in sim.world.writes:
        match step:
            case Start(pair) | Stop(pair):
                lines.append(f"{type(step).__name__.lower()} {pair.model}@{pair.node}")
            case Mark(node, marks) if marks.power:
                lines.append(f"{marks.power} {node}")
            case SetNode(node, closed):
                lines.append(f"{closed or 'open'} {node}")
            case SetPower(node, on):
                lines.append(f"power {'on' if on else 'off'} {node}")
    return list(dict.fromkeys(lines))


def test_a_move_between_sleeping_nodes_makes_before_it_breaks():
    sim = Steered("a@n1", {"n1": 1, "n2": 1}, "PowerOff")
    sim.aim("a@n2")
    assert story(sim) == [
        *("Waking n2", "power on n2", "reserved n2", "start a@n2", "open n2"),
        *("stop a@n1", "idle n1", "Off n1", "asleep n1", "power off n1"),
    ]


def test_a_chain_of_moves_is_ordered_with_no_bridge():
    sim = Steered(
        "a@n1 b@n2", dict.fromkeys(["n1", "n2", "n3", "n4"], 1), "ScaleToZero", a={}, b={}
    )
    sim.aim("a@n2 b@n3")
    assert story(sim) == ["start b@n3", "stop b@n2", "start a@n2", "stop a@n1"]


def test_a_swap_bridges_through_a_spare_node():
    sim = Steered("a@n1 b@n2", {"n1": 1, "n2": 1, "n3": 1}, "ScaleToZero", a={}, b={})
    sim.aim("a@n2 b@n1")
    assert story(sim) == [
        *("start a@n3", "stop a@n1", "start b@n1"),
        *("stop b@n2", "start a@n2", "stop a@n3"),
    ]


def test_with_no_spare_node_the_cloud_stands_in_for_one_replica():
    sim = Steered("a@n1 b@n2", {"n1": 1, "n2": 1}, a={}, b=CLOUD)
    sim.aim("a@n2 b@n1")
    assert story(sim) == ["stop b@n2", "start a@n2", "stop a@n1", "start b@n1"]


def test_with_neither_the_swap_waits_and_says_why():
    sim = Steered("a@n1 b@n2", {"n1": 1, "n2": 1}, a={}, b={})
    sim.aim("a@n2 b@n1")
    assert story(sim) == []
    assert "n2 has no room to start a until b stops" in sim.tenant.status.conditions[0].message


def test_a_new_image_is_swapped_in_place_where_a_second_pod_fits():
    sim = Steered("a@n1", {"n1": 2, "n2": 2})
    sim.new_image("server:2")
    assert story(sim) == ["start a@n1"]


def test_a_bad_image_is_tried_on_a_spare_node_and_stops_no_old_replica():
    sim = Steered("a@n1 a@n2", {"n1": 1, "n2": 1, "n3": 1}, "ScaleToZero")
    sim.new_image("broken")
    assert story(sim) == ["start a@n3", "stop a@n3"]
    assert sim.serving() == {"n1", "n2"}
    assert [(each.model, each.edge_node) for each in sim.tenant.status.avoided] == [("a", "n3")]


def test_a_coming_slots_replica_starts_early_but_takes_no_traffic():
    sim = Steered("a@n1", {"n1": 1, "n2": 1})
    sim.aim("a@n1", "a@n2", seconds=EPOCH + SLOT - 1 - sim.world.now)
    assert sim.serving() == {"n1", "n2"}
    assert sim.tenant.gateway.in_effect.weights == {("quay", "a"): {"n1": 1000}}


def test_a_hold_adds_what_is_missing_and_takes_nothing_away():
    sim = Steered("a@n1", {"n1": 1, "n2": 1, "n3": 1}, "PowerOff")
    sim.aim("a@n2", seconds=1)
    sim.aim(faults="a typo")
    assert sim.serving() == {"n1", "n2"}
    assert not sim.world.cluster.machines["n3"].on


def test_a_machine_whose_bmc_does_not_answer_is_left_open():
    sim = Steered("a@n1 a@n2", {"n1": 1, "n2": 1}, "PowerOff")
    sim.world.cluster.machines["n2"].bmc_answers = False
    sim.aim("a@n1")
    assert story(sim) == ["stop a@n2"]


def test_a_model_with_no_replica_does_not_wait_for_a_chain_of_moves():
    shares = dict.fromkeys(["n1", "n2", "n3", "n4"], 1)
    sim = Steered("a@n1 b@n2", shares, "ScaleToZero", a={}, b={})
    sim.world.cluster.machines["n1"].lost = True
    sim.world.run(44)
    sim.aim("a@n2 b@n3", seconds=5)
    assert sorted(story(sim)) == ["start a@n4", "start b@n3"]
