"""The small types that every part of the core shares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Pair(NamedTuple):
    """A model on an edge node."""

    model: str
    node: str


class Why(NamedTuple):
    """A cause, as one word and in full."""

    reason: str
    message: str


# Amounts by name: GPU_MEMORY, ALL_SHARES, and each kind of GPU share. A kind that a capacity lacks
# is unlimited.
Load = Mapping[str, float]
GPU_MEMORY = "gpu-memory"
ALL_SHARES = "shares"  # of every kind together, which `gpuShares` limits

CLOUD = ""  # the cloud back end, among node names
Route = tuple[str, str]  # base station, model
Shares = Mapping[Route, Mapping[str, float]]  # each back end's part of a route's requests
Weights = dict[Route, dict[str, int]]  # the same, as whole numbers

Power = Literal["On", "Off", "Changing"]


@dataclass(frozen=True)
class Marks:
    """What we have done to a Node. They are stored on it, and written before we act."""

    cordoned: bool = False
    power: Literal["Off", "Waking"] | None = None
    since: float = 0.0  # when `power` was last asked for
    attempts: int = 0  # how often it was asked to shut down
    heartbeat: str | None = None  # the Node's last heartbeat before the wake; a later one is fresh


UNMARKED = Marks()


def replica_load(memory_mb: float, shares: Mapping[str, int]) -> Load:
    return {GPU_MEMORY: memory_mb, ALL_SHARES: sum(shares.values()), **shares}


def back_ends(shares: Shares) -> set[Pair]:
    return {Pair(model, node) for (_, model), split in shares.items() for node in split}


def listed(names: Iterable[str], most: int = 4) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
