"""The whole core, through seeded histories. `python -m benchmarks.histories` runs many more."""

from collections import Counter

import pytest

from tests.histories import CARD_SEEDS, QUICK_SEEDS
from tests.histories.faults import FAULTS, restart_the_operator_in_a_drain, start_a_model_alone
from tests.histories.history import run_history
from tests.histories.planted import PLANTED, SOURCE

BATCHES = 4


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_rules_hold_in_any_history(batch):
    endings = Counter(map(run_history, QUICK_SEEDS[batch::BATCHES]))
    assert endings["Serving"] > endings.total() / 2, endings


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_rules_hold_with_whole_cards(batch):
    endings = Counter(run_history(seed, cards=True) for seed in CARD_SEEDS[batch::BATCHES])
    assert endings["Serving"] > endings.total() / 2, endings


@pytest.mark.parametrize("seed", [695, 803, 1953, 2048, 2767, 3216, 3863, 4577, 5066, 5629, 6711])
def test_a_history_that_once_broke_a_rule(seed):
    assert run_history(seed, FAULTS[: FAULTS.index(restart_the_operator_in_a_drain)])


@pytest.mark.parametrize("seed", [682, 1611, 3300, 4152, 5448, 5544, 7163, 7837])
def test_a_history_with_late_leases_and_gateways_that_once_broke_a_rule(seed):
    assert run_history(seed, FAULTS[: FAULTS.index(start_a_model_alone) + 1])


@pytest.mark.parametrize("fault", PLANTED, ids=lambda fault: fault.what)
def test_a_fault_can_still_be_planted(fault):
    compile(fault.plant((SOURCE / fault.file).read_text()), fault.file, "exec")
