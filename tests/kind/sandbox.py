"""Namespaces of their own for the container engine, the cluster and the tests, with no route out.

The machine's firewall stays as it is, and when the command ends, so does all that it started.
"""

import os
import resource
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.cluster.programs import cache_root

_INSIDE = "EDGEWATT_TEST_SANDBOX"
_CGROUPS = Path("/sys/fs/cgroup")
_NAMESPACES = ("--net", "--mount", "--pid", "--ipc", "--uts")


def engine_settings():
    """The variables for a podman whose images are kept in the cache, apart from the user's own."""
    folder = cache_root() / "podman"
    folder.mkdir(parents=True, exist_ok=True)
    # Root may lack the right to raise a limit, so containers ask for no more than we have.
    kinds = {"nofile": resource.RLIMIT_NOFILE, "nproc": resource.RLIMIT_NPROC}
    limits = [
        f"{name}={n}:{n}" for name, kind in kinds.items() if (n := resource.getrlimit(kind)[1])
    ]
    (folder / "containers.conf").write_text(
        f"""
        containers = {{default_ulimits = {limits}, log_driver = "k8s-file", pids_limit = 0}}
        engine = {{cgroup_manager = "cgroupfs", events_logger = "none", runtime = "runc"}}
        network = {{network_backend = "netavark", network_config_dir = "/run/edgewatt/networks"}}
        """
    )
    (folder / "storage.conf").write_text(
        f'storage = {{driver = "overlay", graphroot = "{folder}/store", runroot = "/run/edgewatt"}}'
    )
    return {
        "CONTAINERS_CONF": str(folder / "containers.conf"),
        "CONTAINERS_STORAGE_CONF": str(folder / "storage.conf"),
        "KIND_EXPERIMENTAL_PROVIDER": "podman",
    }


def run_inside(*command):
    """Returns the command's exit code."""
    hierarchies = _v1_hierarchies()
    with _own_cgroups(hierarchies) as groups, tempfile.TemporaryDirectory() as scratch:

        def join():
            for group in groups:
                (group / "cgroup.procs").write_text(str(os.getpid()))

        unshare = ["unshare", *_NAMESPACES, "--fork", "--kill-child", "--mount-proc"]
        unshare += ["--cgroup"] * bool(hierarchies)
        enter = Path(__file__).with_name("enter-sandbox")
        settings = engine_settings() | {_INSIDE: "1", "TMPDIR": scratch}
        words = [*unshare, enter, " ".join(hierarchies), *command]
        return subprocess.call(words, env=os.environ | settings, preexec_fn=join)


def is_inside():
    routes = Path("/proc/self/net/route").read_text().splitlines()[1:]
    return _INSIDE in os.environ and all(line.split()[1] != "00000000" for line in routes)


def _v1_hierarchies():
    """This process's cgroup in each. There are none on cgroup v2, where podman needs no help."""
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    found = {kind or "unified": path for _, kind, path in lines}
    return found if len(found) > 1 else {}


@contextmanager
def _own_cgroups(hierarchies):
    """Children of this process's, so that its limits hold for the nodes too."""
    groups = [
        _CGROUPS / kind.removeprefix("name=") / path.lstrip("/") / f"edgewatt-{os.getpid()}"
        for kind, path in hierarchies.items()
    ]
    try:
        for group in groups:
            group.mkdir()
            for name in ("cpuset.cpus", "cpuset.mems"):
                with suppress(FileNotFoundError):
                    (group / name).write_text((group.parent / name).read_text())
        yield groups
    finally:
        for group in groups:
            _remove(group)


def _remove(group):
    """Its processes take a moment to end."""
    for _ in range(100):
        with suppress(OSError):
            for folder, _, _ in os.walk(group, topdown=False):
                Path(folder).rmdir()
            return
        time.sleep(0.1)
