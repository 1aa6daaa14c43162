"""`edgewatt init`: a first plan, from what the cluster already says of its Nodes."""

import argparse
import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime

from edgewatt.api.base import API_VERSION, EDGE_NODE_LABEL, KIND
from edgewatt.api.gpu import HAMI_MEMORY, HAMI_NODE
from edgewatt.api.spec import Gpu
from edgewatt.cli.connection import read_cluster
from edgewatt.cli.node_gpus import MPS_SHARE, Gpus, gpus_of
from edgewatt.cluster.client import NODES, Object
from edgewatt.errors import InputError
from edgewatt.planning.problem import ASSUMED_IDLE_WATTS, ASSUMED_PEAK_WATTS

# Stand-ins, which the draft marks as such.
_GOPS = 10000
_MEMORY_MB = 16000

_DRAFT = """\
# A draft. Every figure marked "measure" is a stand-in: see docs/measuring.md.
apiVersion: {api_version}
kind: {kind}
metadata:
  name: edge
spec:
  # Preview fills the status and changes nothing. Set Apply when the plan looks right.
  mode: Preview
  # Serve all demand and meet the latency targets with the fewest joules, by each node's watts.
  objective: Energy
{gpu}  edgeNodes:
{nodes}
  models:
    - name: my-model
      gopPerRequest: 100  # measure
      memoryMB: 1000  # measure
      targetLatencyMs: 30
      template:
        spec:
          containers:
            - name: server
              image: registry.example.com/my-model:1
              ports:
                - containerPort: 8000
              readinessProbe:
                tcpSocket: {{port: 8000}}
  baseStations:
    - name: my-station
      cloudLatencyMs: 100  # measure
      latencyMs:  # measure
{latencies}
  # Requests in each 15-minute slot. `edgewatt forecast` writes this from your own files.
  forecast:
    start: "{today}T00:00:00Z"
    repeat: true
    demand:
      - {{baseStation: my-station, model: my-model, requests: [9000]}}
"""
_HAMI = f"""\
  # Under HAMi, a pod that names no amount gets all of a card's memory.
  gpu: {{memoryResourceName: {HAMI_MEMORY}}}
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--node-label",
        default=EDGE_NODE_LABEL,
        metavar="KEY",
        help="the label that the operator finds edge nodes by (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    label = args.node_label
    nodes = read_cluster(lambda kube: kube.find(NODES))
    text, warnings = draft(nodes, label)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(text, end="")
    return 0


def draft(nodes: list[Object], label: str) -> tuple[str, list[str]]:
    """The manifest, and what its reader should know."""
    by_name = defaultdict(list)
    for node in nodes:
        if name := node["metadata"].get("labels", {}).get(label):
            by_name[name].append(node)
    if not by_name:
        with_gpus = next((n["metadata"]["name"] for n in nodes if gpus_of(n).shares), "NODE")
        raise InputError(
            f"no Node has a value for the label {label}; name each edge node, as in: "
            f"kubectl label node {with_gpus} {label}=NAME"
        )

    entries: list[str] = []
    warnings: list[str] = []
    for name, (node, *twins) in sorted(by_name.items()):
        gpus = gpus_of(node)
        entries += _entry(name, node, gpus)
        warnings += _warnings(name, gpus)
        if twins:
            owners = ", ".join(each["metadata"]["name"] for each in (node, *twins))
            warnings.append(f"{name} labels several Nodes ({owners}); relabel all but one")
    labelled = (node for each in by_name.values() for node in each)
    hami = any(HAMI_NODE in node["metadata"].get("annotations", {}) for node in labelled)
    text = _DRAFT.format(
        gpu=_HAMI * hami,
        api_version=API_VERSION,
        kind=KIND,
        nodes="\n".join(entries),
        latencies="\n".join(f"        {json.dumps(name)}: 10" for name in sorted(by_name)),
        today=datetime.now(UTC).date(),
    )
    return text, warnings


def _entry(name: str, node: Object, gpus: Gpus) -> Iterator[str]:
    product = f"{gpus.product}, " if gpus.product else ""
    offered = ", ".join(f"{count} of {kind}" for kind, count in gpus.offered.items())
    yield f"    # Node {node['metadata']['name']}: {product}{offered or 'no GPU'}"
    # Quoted, since YAML reads a name such as 12 or no as something else.
    yield f"    - name: {json.dumps(name)}"
    if gpus.cards > 1:
        yield f"      cards: {gpus.cards}"
    if 1 < gpus.cards < gpus.shares:
        yield f"      gpuShares: {gpus.shares}"
    yield f"      gops: {_GOPS}  # measure" + f", on one {gpus.unit}" * (gpus.cards > 1)
    yield f"      gpuMemoryMB: {gpus.memory_mb or f'{_MEMORY_MB}  # measure'}"
    yield f"      # idleWatts: {ASSUMED_IDLE_WATTS:g}  # measure, for the whole machine"
    yield f"      # peakWatts: {ASSUMED_PEAK_WATTS:g}  # measure"
    if gpus.resource != Gpu().resource_name:
        yield f"      gpuResourceName: {gpus.resource}"


def _warnings(name: str, gpus: Gpus) -> Iterator[str]:
    if gpus.shares == 0:
        yield f"{name} offers no GPU resource; is its device plugin running?"
    elif len(gpus.offered) > 1:
        yield (
            f"{name} has mixed GPUs or MIG slices ({', '.join(gpus.offered)}), and gpuMemoryMB is "
            "their sum. Have each template ask for a kind that its model fits on, and measure gops "
            "on the smallest; see docs/measuring.md"
        )
    elif gpus.shares == 1:
        yield f"{name} offers one unshared GPU, so it holds one model; time-slicing lifts that"
    elif gpus.unit == MPS_SHARE:
        yield f"{name} is under MPS, so each share counts as a card, with its part of the memory"
    elif 1 < gpus.cards < gpus.shares:
        yield f"{name} shares its {gpus.cards} cards, so only one card's compute and memory count"
    if gpus.memory_mb is None:
        yield f"{name} has no GPU memory label from feature discovery; set its gpuMemoryMB"
