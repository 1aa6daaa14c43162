"""A wall clock for the operator that a test can hold, so that no slot ends before it is seen.

The clock runs at the real rate up to the moment that the test allows, and waits there. It jumps
only when told to. Run as a script, this is `edgewatt` with `time.time` read from such a clock's
file.
"""

import runpy
import sys
import time
from pathlib import Path

# The rate of a clock that is held. With none, one pass could not be told from the one before.
_CREEP = 1e-4


class Clock:
    """It starts held, at a whole second. Start the operator with `command=clock.command`."""

    def __init__(self, folder):
        self._file = folder / "clock"
        self.command = (sys.executable, "-P", __file__, self._file)
        self.began = int(time.time())
        self._set(self.began, time.monotonic(), self.began)

    def now(self):
        return _read(self._file)

    def allow(self, moment):
        """Let it run on to that moment, and return at once."""
        real = time.monotonic()
        now = _read(self._file, real)
        self._set(now, real, max(moment, now))

    def run_until(self, moment):
        """The same, but return when it is there."""
        self.allow(moment)
        time.sleep(max(moment - self.now(), 0))

    def jump_to(self, moment):
        """Hold it at that moment. The operator sleeps in real time, so it must then be woken."""
        self._set(moment, time.monotonic(), moment)

    def _set(self, reading, real, limit):
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{reading} {real} {limit}")
        draft.replace(self._file)


def _read(file, real=None):
    reading, set_at, limit = map(float, file.read_text().split())
    free = reading + ((real or time.monotonic()) - set_at)
    return min(free, limit + _CREEP * (free - limit))


if __name__ == "__main__":
    _file = Path(sys.argv.pop(1))
    time.time = lambda: _read(_file)
    runpy.run_module("edgewatt", run_name="__main__")
