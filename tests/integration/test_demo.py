"""The demo shows its day, and Ctrl-C leaves nothing behind."""

import os
import re
import signal
import sys

import psutil

from tests.cluster.base import ROOT
from tests.cluster.processes import PATIENCE, Process, eventually, is_running
from tests.cluster.programs import build_all


def _group(pid):
    try:
        return os.getpgid(pid)
    except OSError:
        return None


def test_ctrl_c_in_the_middle_of_the_day(tmp_path):
    build_all()
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    demo = Process(
        tmp_path / "demo.log",
        *(sys.executable, "-u", "-m", "tests.demo"),
        env={"TMPDIR": str(scratch)},
        cwd=ROOT,
        start_new_session=True,
    )

    def its_processes():
        return [pid for pid in psutil.pids() if _group(pid) == demo.pid and is_running(pid)]

    try:
        demo.until(lambda: re.search(r"\d\d:00 .* on \d+% .* off ", demo.log), timeout=3 * PATIENCE)
        assert len(its_processes()) > 1
    finally:
        os.killpg(demo.pid, signal.SIGINT)  # as a terminal does
    eventually(lambda: demo.exit_code is not None)
    assert demo.exit_code == 130
    assert "Traceback" not in demo.log
    eventually(lambda: not its_processes())
    assert list(scratch.iterdir()) == []
