"""Models with `startAlone`: on one node, no replica starts beside a starting one of theirs."""

from collections.abc import Collection, Iterable, Iterator

from edgewatt.core.assessed import Assessed
from edgewatt.core.terms import Pair


def in_turn(
    assessed: Assessed, starts: Iterable[Pair], leaving: Collection[Pair]
) -> Iterator[Pair]:
    """Those of `starts` that need not wait. Only a replica that may yet come up is waited for."""
    alone = {name for name, model in assessed.models.items() if model.start_alone}
    starting = [
        pair
        for pair in (assessed.running - assessed.avoided).difference(leaving)
        if pair.model in assessed.models  # nothing limits the time of one that the plan has dropped
        if (replica := assessed.replicas[pair]).current and not (replica.updated or replica.refusal)
    ]
    for pair in starts:
        beside = {other.model for other in starting if other.node == pair.node} - {pair.model}
        if not (beside and alone & {pair.model, *beside}):
            starting.append(pair)
            yield pair
