"""The cluster that the integration tests, the demo and the benchmarks share.

It is kind where a container engine runs, and otherwise a local control plane. Set
`EDGEWATT_TEST_BACKEND` to `kind` or `local` to choose. tests/conftest.py shows how tests use it.
"""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.cluster.kind import KindCluster, kind_is_usable
from tests.cluster.local import LocalCluster

BACKENDS = {"kind": KindCluster, "local": LocalCluster}
# Names the folder of a running cluster, which tests then join.
JOIN_VARIABLE = "EDGEWATT_TEST_CLUSTER"


def new_cluster(folder, backend=None, detached=False):
    """A cluster that has not been started. A detached one outlives this process."""
    backend = backend or os.environ.get("EDGEWATT_TEST_BACKEND")
    backend = backend or ("kind" if kind_is_usable() else "local")
    if backend not in BACKENDS:
        raise SystemExit(f"EDGEWATT_TEST_BACKEND is {backend!r}: choose kind or local")
    Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    (Path(folder) / "backend").write_text(backend)
    return BACKENDS[backend](folder, detached)


def join_cluster(folder):
    return BACKENDS[(Path(folder) / "backend").read_text()](folder)


@contextmanager
def temporary_cluster(backend=None):
    """A running cluster with nothing installed in it, removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="edgewatt-cluster-") as folder:
        cluster = new_cluster(folder, backend)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


@contextmanager
def shared_cluster():
    """A cluster with the CRDs in it: the one that `JOIN_VARIABLE` names, else a temporary one."""
    if folder := os.environ.get(JOIN_VARIABLE):
        yield join_cluster(folder)
        return
    with temporary_cluster() as cluster:
        cluster.install_crds()
        cluster.install_gateway_api()
        yield cluster
