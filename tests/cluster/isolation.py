"""Run a test, and its whole cluster, in a network namespace from which no packet can leave.

There every pod address is local, so a test's back end can listen on its pod's.
"""

import os
import sys
from pathlib import Path

import pytest

from tests.cluster import JOIN_VARIABLE, unshare
from tests.cluster.base import ROOT
from tests.cluster.processes import run
from tests.cluster.programs import build_all

_POD_RANGE = "10.0.0.0/16"  # stages.yaml takes addresses from it
_OUTER_NAMESPACE = "EDGEWATT_TEST_OUTER_NAMESPACE"


def in_network_namespace(test):
    """Decorate a test, so that it is run by another pytest in a new network namespace.

    Its fixtures are made in there, so its `cluster` is one of its own. Where the kernel
    allows no namespace the test is skipped, but in CI it fails.
    """
    if _OUTER_NAMESPACE in os.environ:
        assert is_isolated()
        return test

    @pytest.mark.skipif(sys.platform != "linux", reason="network namespaces are Linux's")
    def outside(request):
        build_all()
        environment = {
            name: value
            for name, value in os.environ.items()
            if name != JOIN_VARIABLE and not name.startswith("PYTEST_")
        }
        environment[_OUTER_NAMESPACE] = _namespace()
        inner = (sys.executable, "-m", "pytest", "-q", "-rP", request.node.nodeid)
        command = (sys.executable, "-P", unshare.__file__, _POD_RANGE, *inner)
        done = run(*command, env=environment, cwd=ROOT, check=False)
        if done.returncode == unshare.FORBIDDEN and not os.environ.get("CI"):
            pytest.skip(done.stderr.strip())
        print(done.stdout, done.stderr)
        assert done.returncode == 0, "the test failed in its namespace; its output is below"

    outside.__name__, outside.__doc__ = test.__name__, test.__doc__
    return outside


def is_isolated():
    """Whether this process is in such a namespace. Only there may pod addresses be dialled."""
    entered = os.environ.get(_OUTER_NAMESPACE) not in (None, _namespace())
    routes = Path("/proc/self/net/route").read_text().splitlines()[1:]
    return entered and not routes


def _namespace():
    return str(Path("/proc/self/ns/net").readlink())
