"""`make kind-shell`, inside the sandbox: the tutorial's cluster, for as long as a shell is open."""

import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.cluster.programs import say
from tests.kind.setting import set_up


def main():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # it was started in the background
    say("Starting a kind cluster, which takes a few minutes.")
    with tempfile.TemporaryDirectory() as folder, set_up(Path(folder)) as installed:
        shell = installed.shell()
        say("The cluster is up. It ends with this shell. Go on with docs/tutorial.md.")
        environment = shell.environment | {"PS1": "kind$ "}
        return subprocess.call(["bash", "--norc"], env=environment, cwd=shell.folder)


if __name__ == "__main__":
    sys.exit(main())
