"""Place the replicas on a given set of nodes."""

from collections.abc import Callable

import numpy as np

from edgewatt.planning.fast.effort import Effort
from edgewatt.planning.fast.incumbent import Incumbent
from edgewatt.planning.fast.prices import Prices, priced_on_trial
from edgewatt.planning.fast.slot import CLOUD, Slot
from edgewatt.planning.fast.window import Window
from edgewatt.planning.packing import first_fit
from edgewatt.planning.problem import Bools, Floats

MEND_EVERY = 3  # rounds


def refine(
    best: Incumbent,
    window: Window,
    prices: Prices,
    rounds: int,
    width: int,
    cutoff: Callable[[], float],
) -> float:
    """Benders' loop: route the most promising placement, and learn from the prices that follow.

    Returns a bound on the window's placements.
    """
    bound, lesson = -np.inf, prices
    for done in range(rounds):
        window.learn_prices(lesson)
        window.learn_rent(cutoff())
        loaded, floor = window.propose(cutoff(), width)
        bound = max(bound, floor)
        if loaded is None:
            break
        spares = best.spares(loaded, window.on) & (done % MEND_EVERY == 0)
        routing = best.try_placement(loaded, prices, spares)
        if bound >= cutoff() or best.effort.exhausted or done + 1 == rounds:
            break
        if (routing.used & spares).any():
            routing = best.try_placement(loaded, prices)
        lesson = routing.prices
    return bound


def construct(best: Incumbent, on: Bools, prices: Prices) -> None:
    """Try a greedy placement, for a set that is too large for a window."""
    slot = best.slot
    loaded = _fill(slot, on, prices, np.zeros_like(slot.allowed), best.effort)
    if not slot.holds(loaded):
        least = first_fit(slot.space, slot.allowed & on, slot.min_replicas)
        start = least if slot.holds(least) else best.loaded
        loaded = _fill(slot, on | start.any(axis=0), prices, start, best.effort)
    best.try_placement(loaded, prices, best.spares(loaded, on))


def _fill(slot: Slot, on: Bools, prices: Prices, start: Bools, effort: Effort) -> Bools:
    """Add replicas to `start` one by one, by priced gain. Those that (14) calls for come first."""
    places = slot.places(on)
    nodes = places[:-1]
    cost, targets = priced_on_trial(slot, prices, places)
    cost = np.ascontiguousarray(cost.transpose(3, 2, 0, 1))  # (S, K, n + 1, I)
    replica_cost, allowed = prices.replica_cost(slot)[:, nodes], slot.allowed[:, nodes]
    need, left = slot.space.need[:, :, nodes], slot.space.left(start)[:, nodes]
    loaded = start[:, nodes]
    paid = np.minimum(
        cost[:, :, CLOUD],
        cost[:, :, :-1].min(axis=2, where=loaded[:, None, :, None], initial=np.inf),
    )

    def gains_of(model: int) -> Floats:
        after = np.minimum(cost[model, :, :-1], paid[model, :, None]).sum(axis=2)
        before = (paid[model].sum(axis=1) - targets[:, model]).max()
        effort.spend(calls=25, elements=2 * cost[model].size)
        return np.asarray(
            before - (after - targets[:, model, None]).max(axis=0) - replica_cost[model]
        )

    gains = np.array([gains_of(model) for model in range(len(loaded))])
    while True:
        possible = allowed & ~loaded & (need <= left[:, None]).all(axis=0)
        called_for = possible & (loaded.sum(axis=1) < slot.min_replicas)[:, None]
        choice = called_for if called_for.any() else possible & (gains > 0)
        if not choice.any():
            break
        model, node = divmod(int(np.where(choice, gains, -np.inf).argmax()), len(nodes))
        loaded[model, node] = True
        left[:, node] -= need[:, model, node]
        np.minimum(paid[model], cost[model, :, node], out=paid[model])
        gains[model] = gains_of(model)
    filled = np.zeros_like(start)
    filled[:, nodes] = loaded
    return filled
