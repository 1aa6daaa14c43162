"""The scale case on the test cluster, from a CSV file through ConfigMaps to a Ready plan.

    python -m benchmarks.large_forecast [--mode Preview] [--release]

250 base stations, 100 edge nodes and 50 models, with a day of demand. With --release, the last
release is then timed on a new cluster too.
"""

import argparse
import math
import time
from collections import Counter
from pathlib import Path

import psutil

from benchmarks.edge_only import edge_only
from benchmarks.markdown import print_table
from benchmarks.process import EDGEWATT, RELEASE, source_of
from benchmarks.scale import NETWORK
from benchmarks.sites import temporary_site
from edgewatt.api.documents import format_documents, parse_documents
from edgewatt.paper.generate import SLOTS_PER_DAY, scale_problem
from tests.cluster import shared_cluster
from tests.cluster.base import GPU
from tests.cluster.processes import eventually, run
from tests.cluster.site import PLAN

PATIENCE = 1200


def write_inputs(folder, mode):
    """Returns the network, and each slot's requests per second."""
    text = run(*EDGEWATT, "generate", *NETWORK.split(), f"--name={PLAN}").stdout
    (plan,) = parse_documents(text, "the generated plan")
    plan["spec"] = edge_only(plan["spec"]) | {"mode": mode}
    (folder / "plan.yaml").write_text(format_documents([plan]))
    problem, start = scale_problem(SLOTS_PER_DAY), int(time.time())
    network = problem.network
    with (folder / "demand.csv").open("w") as out:
        out.write("time,baseStation,model,requests\n")
        for slot, demand in enumerate(problem.demand.astype(int).tolist()):
            for station, row in zip(network.stations, demand, strict=True):
                cells = zip(network.models, row, strict=True)
                out.writelines(f"{start + 900 * slot},{station},{m},{n}\n" for m, n in cells)
    return network, problem.demand.astype(int).sum(axis=(1, 2)) / 900


def _cpu_seconds(site, operator):
    own = psutil.Process(operator.pid)
    plane = [psutil.Process(int(file.read_text())) for file in site.cluster.folder.glob("*.pid")]
    groups = {"the operator": [own], "its solvers": own.children(), "the control plane": plane}
    return {name: sum(sum(p.cpu_times()[:2]) for p in group) for name, group in groups.items()}


def measure(site, mode, release=False):
    network, rates = write_inputs(site.folder, mode)
    site.add_nodes(*network.nodes, resources={GPU: len(network.models)})
    source = {"PYTHONPATH": str(source_of(RELEASE, site.folder))} if release else {}
    operator = site.start_operator(env=source)

    def convert(*flags):
        source = (site.folder / "demand.csv", "--into", site.folder / "plan.yaml")
        return run(*EDGEWATT, "forecast", *source, "-o", "configmaps", *flags).stdout

    def planned_nodes():
        return sum(node["planned"] for node in site.status()["nodes"])

    def wait_for_plan(scale):
        """Until status has a plan for that much demand, however good a plan there was time for."""

        def planned():
            metrics, slot = operator.scrape(), site.status()["slot"]
            rate = metrics.value("model_demand_requests_per_second")
            assert math.isclose(rate, scale * rates[slot["index"]], rel_tol=1e-3)
            assert math.isclose(metrics.value("objective"), slot["cost"], abs_tol=0.01)

        eventually(planned, timeout=PATIENCE, every=1)

    began = time.monotonic()
    manifest = convert()
    yield "1,200,000 rows into a manifest", f"{time.monotonic() - began:.1f} s"
    yield "ConfigMaps", len(parse_documents(manifest, "manifest")) - 1

    site.kubectl("apply", "--server-side", "-f", "-", input=manifest)
    began, before = time.monotonic(), _cpu_seconds(site, operator)
    site.wait_for("Ready", timeout=PATIENCE, every=1)
    yield "From apply to Ready", f"{time.monotonic() - began:.0f} s"
    for name, after in _cpu_seconds(site, operator).items():
        yield f"CPU meanwhile: {name}", f"{after - before[name]:.0f} s"
    writes = Counter(route["metadata"]["generation"] for route in site.api.list("httproutes"))
    yield "Routes, by their writes", ", ".join(f"{n:,} x {w}" for w, n in sorted(writes.items()))
    if release:
        return
    wait_for_plan(scale=1)
    yield "Nodes on", planned_nodes()
    yield "Ready replicas", site.status()["summary"]["replicas"]

    site.kubectl("apply", "--server-side", "-f", "-", input=convert("--scale=0.5"))
    began = time.monotonic()
    wait_for_plan(scale=0.5)
    yield "From halved demand to a new plan", f"{time.monotonic() - began:.0f} s"
    yield "Nodes on in that plan", planned_nodes()
    if (status := Path(f"/proc/{operator.pid}/status")).exists():
        peak_mib = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
        yield "The operator's peak memory, without its solvers", f"{peak_mib:.0f} MiB"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mode", choices=["Apply", "Preview"], default="Apply")
    parser.add_argument("--release", action="store_true")
    args = parser.parse_args()
    for release in (False, True)[: 1 + args.release]:
        with shared_cluster() as cluster, temporary_site(cluster) as site:
            title = f"The scale case, {args.mode}, on {RELEASE if release else 'this commit'}"
            print_table([title, ""], measure(site, args.mode, release))


if __name__ == "__main__":
    main()
