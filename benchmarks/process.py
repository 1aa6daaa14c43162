"""Run `edgewatt` as a whole process, and measure it.

A child's peak memory starts from its parent's, so this module imports nothing large.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

EDGEWATT = (sys.executable, "-m", "edgewatt")
RELEASE = "58de54f"


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mib: float


def timed(*arguments, stdout=subprocess.DEVNULL, env=None) -> Usage:
    """If the command fails, the benchmark ends with its error output."""
    words = [*EDGEWATT, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        child = subprocess.Popen(words, stdout=stdout, stderr=log, env=env)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(words)} failed:\n{log.read()}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, peak_bytes / 2**20)


def source_of(commit: str, folder: Path) -> Path:
    """For PYTHONPATH. Both it and today's source are compiled, so that neither's time has that."""
    (source := folder / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", f"{commit}:operator"])
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", source, "operator"], check=True)
    return source
