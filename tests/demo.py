"""`make demo`: examples/demo.yaml through one compressed day, on a real control plane."""

import signal
import sys
import time
from contextlib import ExitStack

import yaml
from rich.console import Console

from edgewatt.api.base import seconds
from tests.cluster import temporary_cluster
from tests.cluster.base import ROOT
from tests.cluster.processes import PATIENCE, eventually
from tests.cluster.programs import MissingProgram, say
from tests.cluster.site import Site
from tests.integration.support.machines import Metal3Hosts
from tests.plans import stamp

EXAMPLE = ROOT / "examples/demo.yaml"
_STYLES = {"On": "green", "Off": "dim", "Unusable": "red"}
_DAY_SECONDS, _JOULES_PER_KWH = 86400, 3.6e6
# By then a slot's old replicas have drained, and the next slot's have not yet started.
_LOOK_AT = 0.6
_EXPLAINED_HOUR = 8

console = Console(highlight=False, soft_wrap=True)


def main():
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _interrupt)
    try:
        with ExitStack() as stack:
            _demo(stack)
    except MissingProgram as error:
        return str(error)
    except KeyboardInterrupt:
        say("\nInterrupted. The cluster is gone again.")
        return 130
    say("The cluster is gone again. `make cluster` leaves one up for you to try things on.")
    return 0


def _interrupt(*_):
    """Once: a second Ctrl-C must not cut the clean-up short."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _demo(stack):
    plan = yaml.safe_load(EXAMPLE.read_text())
    spec, name = plan["spec"], plan["metadata"]["name"]
    say("Starting a Kubernetes control plane. Its GPU nodes and their power are simulated.")
    cluster = stack.enter_context(temporary_cluster())
    cluster.install_crds()
    site = Site(cluster, cluster.folder)
    machines = stack.enter_context(Metal3Hosts(site))
    stack.callback(site.installation.stop)
    machines.add(*(node["name"] for node in spec["edgeNodes"]))
    say("Starting `edgewatt run`, with the Helm chart's permissions.")
    operator = site.start_operator()

    say(f"kubectl apply -f {EXAMPLE.relative_to(ROOT)}  (with its day set to begin now)")
    start, slot = int(time.time()), seconds(spec["slotDuration"])
    spec["forecast"]["start"] = stamp(start)
    site.kubectl("apply", "-f", "-", input=yaml.safe_dump(plan))
    site.kubectl("wait", "--for=condition=Ready", f"placementplan/{name}", f"--timeout={PATIENCE}s")

    slots = len(spec["forecast"]["demand"][0]["requests"])
    _print_head(spec)
    day = {}
    for index in range(slots):
        time.sleep(max(start + (index + _LOOK_AT) * slot - time.time(), 0))
        status = eventually(lambda: site.status(name))
        hour = 24 * status["slot"]["index"] // slots % 24
        day[hour] = status
        _print_slot(status, operator.scrape(), hour)
    hour = min(day, key=lambda hour: abs(hour - _EXPLAINED_HOUR))
    console.print(f"\n[bold]Why each node was as it was at {hour:02}:00, from the plan's status")
    for node in day[hour]["nodes"]:
        console.print(f"  {node['name']:9}{node['state']:9}{node['message']}", markup=False)
    _print_energy(operator.scrape(), time.time() - start)


def _print_head(spec):
    nodes = "".join(f"{node['name']:9}" for node in spec["edgeNodes"])
    targets = "/".join(f"{model['targetLatencyMs']}" for model in spec["models"])
    models = "/".join(model["name"] for model in spec["models"])
    console.print(f"\nPlanned latency is for {models}, whose targets are {targets} ms.")
    console.print("A node that is on at 0% has been woken for the next slot.\n")
    console.print(f"[bold]time  req/s  {nodes}replicas  latency ms  watts  saved")


def _print_slot(status, metrics, hour):
    nodes = ""
    for node in status["nodes"]:
        state = node["state"]
        text = f"on {node['utilization']:.0%}" if state == "On" else state.lower()
        nodes += f"[{_STYLES.get(state, 'yellow')}]{text:9}[/]"
    latencies = "/".join(
        f"[{'red' if model.get('latencyMs', 0) > model['targetLatencyMs'] else 'green'}]"
        f"{model.get('latencyMs', 0):2.0f}[/]"
        for model in status["models"]
    )
    summary, rate = status["summary"], metrics.value("model_demand_requests_per_second")
    console.print(
        f"{hour:02}:00 {rate:5.0f}  {nodes}{summary['replicas']:>8}    {latencies}"
        f"  {summary['estimatedWatts']:5.0f}  {summary['savedWatts']:5.0f}"
    )


def _print_energy(metrics, elapsed):
    used, all_on, saved, savable = (
        metrics.value(f"node_{kind}energy_joules_total") * _DAY_SECONDS / elapsed / _JOULES_PER_KWH
        for kind in ("", "all_on_", "saved_", "savable_")
    )
    console.print("\n[bold]Estimated energy, from /metrics, scaled to a real day")
    console.print(f"  {all_on:5.1f} kWh with every node left on")
    console.print(f"  {used:5.1f} kWh used")
    console.print(f"  {saved:5.1f} kWh ({saved / all_on:.0%}) saved while nodes were confirmed off")
    console.print(f"  {savable:5.1f} kWh more went on idle nodes that were not off\n")


if __name__ == "__main__":
    sys.exit(main())
