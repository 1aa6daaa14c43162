"""A route's shares as the whole numbers that a gateway takes."""

from collections.abc import Mapping

from edgewatt.core.terms import TOTAL_WEIGHT

MAX_BACK_ENDS = 16  # the Gateway API's limit for one rule


def whole_weights(split: Mapping[str, float]) -> dict[str, int]:
    """The largest shares as whole numbers that sum to `TOTAL_WEIGHT`, by largest remainder."""
    if len(split) == 1:
        return dict.fromkeys(split, TOTAL_WEIGHT)
    kept = sorted(split, key=lambda name: (-split[name], name))[:MAX_BACK_ENDS]
    total = sum(split[name] for name in kept)
    exact = {name: TOTAL_WEIGHT * split[name] / total for name in kept}
    weights = {name: int(value) for name, value in exact.items()}
    by_remainder = sorted(kept, key=lambda name: weights[name] - exact[name])
    for name in by_remainder[: TOTAL_WEIGHT - sum(weights.values())]:
        weights[name] += 1
    return {name: weights[name] for name in sorted(weights) if weights[name]}
