"""Child processes, ports, certificates, and waiting on a condition."""

import os
import random
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import requests
import trustme

from tests.cluster.programs import PROGRAMS, program

# A wait ends as soon as its condition holds. This only keeps one that fails from lasting forever.
PATIENCE = int(os.environ.get("PATIENCE", 300))
LOOPBACK = "127.0.0.1"


def eventually(check, timeout=PATIENCE, every=0.2):
    """Call `check` until it holds, and return its result.

    A lambda holds when its result is true. A named function holds when none of its assertions
    fails and it does not return False. The last failure is the one reported.
    """
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        try:
            result = check()
            holds = result if check.__name__ == "<lambda>" else result is not False
            assert holds, f"still {result!r} after {timeout:.0f}s"
        except (AssertionError, LookupError, requests.ConnectionError):
            if time.monotonic() > deadline:
                raise
            time.sleep(every)
        else:
            return result


def free_port():
    """A loopback port below the range that outgoing connections take theirs from."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        return port


def run(*command, input=None, check=True, **options):
    """Run a command to its end. A failure is raised with all that the command printed."""
    words = _words(*command)
    done = subprocess.run(words, input=input, capture_output=True, text=True, **options)
    if check and done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done


def _words(name, *arguments):
    """A program of programs.py may be given by its name alone. It is built if it is missing."""
    return [str(word) for word in (program(name) if name in PROGRAMS else name, *arguments)]


class Process:
    """A server that writes to a log file, and can be started again after it has ended."""

    def __init__(self, log, *command, env=None, **options):
        self.log_file = Path(log)
        self._command = _words(*command)
        self._options = {"env": os.environ | (env or {}), **options}
        self.start()

    def start(self):
        with self.log_file.open("a") as log:
            self._child = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self._options
            )

    @property
    def pid(self):
        return self._child.pid

    @property
    def exit_code(self):
        """None while the process runs."""
        return self._child.poll()

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def until(self, check, timeout=PATIENCE):
        """Like `eventually`, but give up as soon as the process ends."""

        def running_and_checked():
            if self.exit_code is not None:
                raise RuntimeError(f"{self._command[0]} ended:\n{self.log[-4000:]}")
            assert check(), f"{self._command[0]} is not ready:\n{self.log[-4000:]}"

        eventually(running_and_checked, timeout)

    def terminate(self):
        """Send SIGTERM, and return the exit code."""
        self._child.terminate()
        return self._child.wait(PATIENCE)

    def kill(self):
        self._child.kill()
        self._child.wait()


def is_running(pid):
    """A process that has ended but has not been waited for does not count."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@dataclass(frozen=True)
class Certificate:
    authority: Path
    certificate: Path
    key: Path


def loopback_certificate(folder, name):
    return certificate_for(LOOPBACK, folder, name)


def certificate_for(address, folder, name):
    """A server's, signed by a new authority."""
    files = Certificate(*(folder / f"{name}{end}" for end in ("-ca.crt", ".crt", ".key")))
    authority = trustme.CA()
    issued = authority.issue_cert(address)
    authority.cert_pem.write_to_path(files.authority)
    issued.cert_chain_pems[0].write_to_path(files.certificate)
    issued.private_key_pem.write_to_path(files.key)
    return files
