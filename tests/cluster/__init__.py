"""The cluster that the integration tests, the demo and the benchmarks share.

tests/conftest.py shows how tests use it.
"""

import os
import tempfile
from contextlib import contextmanager

from tests.cluster.base import Cluster

# Names the folder of a running cluster, which tests then join.
JOIN_VARIABLE = "EDGEWATT_TEST_CLUSTER"


@contextmanager
def temporary_cluster(**options):
    """A running cluster with nothing installed in it, removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="edgewatt-cluster-") as folder:
        cluster = Cluster(folder, **options)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


@contextmanager
def shared_cluster(**options):
    """A cluster with the CRDs in it: the one that `JOIN_VARIABLE` names, else a temporary one."""
    if not options and (folder := os.environ.get(JOIN_VARIABLE)):
        yield Cluster(folder)
        return
    with temporary_cluster(**options) as cluster:
        cluster.install_crds()
        cluster.install_gateway_api()
        yield cluster
