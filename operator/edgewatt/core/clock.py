"""Steps of the wall clock. Slots follow it, but no wait may be made longer or shorter by one."""

from dataclasses import replace

from edgewatt.core.memory import Memory

_STEP_SECONDS = 0.5  # Smaller differences come of reading two clocks in turn, and they add up.


def step_since(before: float | None, offset: float) -> float:
    """Each is the wall clock's reading, less that of a clock that never steps."""
    return 0.0 if before is None or abs(offset - before) < _STEP_SECONDS else offset - before


def after_step(memory: Memory, offset: float) -> Memory:
    """Move every remembered moment by as much as the clock has stepped since the last time."""
    if memory.clock_offset is None:
        return replace(memory, clock_offset=offset)
    if not (step := step_since(memory.clock_offset, offset)):
        return memory
    failures = {
        k: replace(f, retry_at=f.retry_at + step) for k, f in memory.solves.failures.items()
    }
    return replace(
        memory,
        clock_offset=offset,
        timers={key: since + step for key, since in memory.timers.items()},
        lapses={uid: each._replace(since=each.since + step) for uid, each in memory.lapses.items()},
        pinned={name: pin._replace(until=pin.until + step) for name, pin in memory.pinned.items()},
        solves=replace(memory.solves, failures=failures),
    )
