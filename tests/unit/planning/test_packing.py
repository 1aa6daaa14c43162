import itertools
from dataclasses import replace

import numpy as np
import pytest

from edgewatt.planning.packing import can_pack, pack
from edgewatt.planning.problem import NoPlanError
from tests.unit.planning.awkward import awkward_slot
from tests.unit.planning.tiny import tiny

BOTH = np.ones(2, bool)


def fault(**changes):
    network = tiny(**changes).network
    with pytest.raises(NoPlanError) as error:
        pack(replace(network, models=tuple("abcdef"[: len(network.models)])), BOTH)
    return str(error.value)


def every_placement(network):
    for bits in itertools.product((False, True), repeat=network.allowed.size):
        loaded = np.reshape(bits, network.allowed.shape)
        if not (loaded & ~network.allowed).any():
            yield loaded


@pytest.mark.parametrize("seed", range(40))
def test_against_trying_every_placement(seed):
    network = awkward_slot(seed, nodes=(2, 3), models=(2, 3))[0].network
    draw = np.random.default_rng(seed)
    network = replace(network, node_memory_mb=draw.uniform(1500, 5500, len(network.nodes)))
    space, possible = network.space, False
    binding = space.binding(network.allowed)
    for loaded in every_placement(network):
        fits = (space.left(loaded) >= 0).all()
        assert fits == (binding.left(loaded) >= 0).all()
        possible |= fits and (loaded.sum(axis=1) >= network.min_replicas).all()
    assert can_pack(network, np.ones(len(network.nodes), bool)) == possible


def test_a_packing_that_first_fit_misses_is_found():
    sizes = [350, 350, 240, 230, 230]
    loaded = pack(tiny(models=5, model_memory_mb=sizes).network, BOTH)
    assert (sizes @ loaded).tolist() == [700, 700]


def test_a_model_too_large_for_any_node_is_named():
    assert fault(models=2, model_memory_mb=[100, 800]) == (
        "minReplicas (14) cannot be met: model b needs 1 and has room for 0"
        " (2 of 2 nodes are available to it, it exceeds the model memory limit (7) on 2)"
    )


def test_more_replicas_than_nodes_is_named():
    assert "model a needs 2 and has room for 1 (1 of 2 nodes" in fault(
        min_replicas=2, allowed=[True, False]
    )


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({}, "the model memory limit (7)"),
        ({"model_memory_mb": 300, "total_memory_limit": 0.5}, "the total memory limit (8)"),
        ({"model_memory_mb": 10, "share_room": 1}, "the GPU shares"),
    ],
)
def test_models_that_do_not_fit_together_are_named_with_the_limit(changes, limit):
    message = fault(models=3, **changes)
    assert message.startswith(f"minReplicas (14) cannot be met within {limit}: ")
    assert "with 0 of 1; the room goes to" in message
    assert set("abc") <= set(message.replace(",", "").split())
