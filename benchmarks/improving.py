"""A hundred nodes on the test cluster: the first placement, and the better one that replaces it.

python -m benchmarks.improving [MANIFEST]
"""

import argparse
import time
from pathlib import Path

import yaml

from benchmarks.markdown import print_table
from benchmarks.sites import temporary_site
from tests.cluster import shared_cluster
from tests.cluster.base import GPU
from tests.cluster.processes import eventually
from tests.fleets import fleet
from tests.plans import stamp

WATCHED_SECONDS = 330  # a solve, the time to improve it, and the moves


def measure(site, spec):
    site.add_nodes(*(node["name"] for node in spec["edgeNodes"]), resources={GPU: 4})
    site.start_operator()
    spec["forecast"]["start"] = stamp(began := time.time())
    site.apply(spec)
    last = None
    while time.time() < began + WATCHED_SECONDS:
        status = eventually(site.status)
        ready = next(each for each in status["conditions"] if each["type"] == "Ready")
        slot = status.get("slot", {})
        if (row := [ready["reason"], slot.get("cost", ""), slot.get("gapWatts", "")]) != last:
            yield [f"{time.time() - began:.0f}", *row, status["summary"]["nodesOn"]]
        last = row
        time.sleep(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest", nargs="?", type=Path, help="of nodes with four GPU shares")
    if path := parser.parse_args().manifest:
        spec = yaml.load(path.read_text(), yaml.CSafeLoader)["spec"]
    else:
        spec = fleet(100, stations=200, nodes=100, models=12, slots=1)
    with shared_cluster() as cluster, temporary_site(cluster) as site:
        print_table(["Seconds", "Ready", "Watts", "Proven gap, W", "Nodes on"], measure(site, spec))


if __name__ == "__main__":
    main()
