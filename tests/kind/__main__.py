"""`make test-kind`: fetch what the tests need, then run them in a sandbox. Arguments go to pytest.

With `--fetch` it only fetches, and with `--shell` it opens a shell in place of the tests.
`NODE_IMAGE=built` does without kind's own image.
"""

import fcntl
import os
import shutil
import sys

from tests.cluster.programs import cache_root
from tests.kind import images, ingredients, sandbox


def main(arguments):
    if sys.platform != "linux" or os.geteuid():
        raise SystemExit("make test-kind needs Linux and root: see docs/contributing.md")
    needed = ("podman", "runc", "ip", "iptables", "curl")
    if missing := [name for name in needed if not shutil.which(name)]:
        raise SystemExit(f"make test-kind needs {', '.join(missing)}: see docs/contributing.md")
    environment, pulled = os.environ | sandbox.engine_settings(), ""
    with (cache_root() / ".kind.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one cluster at a time
        if os.environ.get("NODE_IMAGE") != "built":
            pulled = images.pull_kinds_own(environment)
        ingredients.fetch_all(for_node_image=not pulled)
        if arguments == ["--fetch"]:
            return 0
        module = ["pytest", "--capture=no", ingredients.HERE, *arguments]
        if arguments == ["--shell"]:
            module = ["tests.kind.shell"]
        return sandbox.run_inside("env", f"KIND_BASE_IMAGE={pulled}", sys.executable, "-m", *module)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
