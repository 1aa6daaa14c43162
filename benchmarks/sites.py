"""A site on the test cluster, for the benchmarks that run the real operator."""

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.cluster.site import Site


@contextmanager
def temporary_site(cluster):
    with tempfile.TemporaryDirectory() as folder, closing(Site(cluster, Path(folder))) as site:
        yield site
