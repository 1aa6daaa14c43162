"""`edgewatt init`: a first plan, from what the cluster already says of its Nodes."""

import argparse
import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from edgewatt.api.base import API_VERSION, EDGE_NODE_LABEL, KIND
from edgewatt.api.gpu import HAMI_MEMORY, HAMI_NODE, is_share_resource
from edgewatt.api.spec import Gpu
from edgewatt.cli.connection import read_cluster
from edgewatt.cluster.client import NODES, Object
from edgewatt.errors import InputError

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


@dataclass(frozen=True)
class Gpus:
    """What a Node offers of its most plentiful kind of GPU."""

    resource: str
    shares: int
    cards: int
    card_memory_mb: int | None
    product: str | None

    @property
    def pool_mb(self) -> int | None:
        """Pods that share cards may all be given the same one, so then only one card counts."""
        if self.card_memory_mb is None:
            return None
        return self.card_memory_mb * (1 if self.shares > self.cards else self.cards)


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
        with_gpus = next((n["metadata"]["name"] for n in nodes if _gpus(n).shares), "NODE")
        raise InputError(
            f"no Node has a value for the label {label}; name each edge node, as in: "
            f"kubectl label node {with_gpus} {label}=NAME"
        )

    entries: list[str] = []
    warnings: list[str] = []
    for name, (node, *twins) in sorted(by_name.items()):
        gpus = _gpus(node)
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
    cards = f"{gpus.cards} x {gpus.product}, " if gpus.product else ""
    yield f"    # Node {node['metadata']['name']}: {cards}{gpus.shares} of {gpus.resource}"
    # Quoted, since YAML reads a name such as 12 or no as something else.
    yield f"    - name: {json.dumps(name)}"
    yield f"      gops: {_GOPS}  # measure"
    yield f"      gpuMemoryMB: {gpus.pool_mb or f'{_MEMORY_MB}  # measure'}"
    if gpus.resource != Gpu().resource_name:
        yield f"      gpuResourceName: {gpus.resource}"


def _warnings(name: str, gpus: Gpus) -> Iterator[str]:
    if gpus.shares == 0:
        yield f"{name} offers no GPU resource; is its device plugin running?"
    elif gpus.shares == 1:
        yield f"{name} offers one unshared GPU, so it holds one model; time-slicing lifts that"
    if gpus.pool_mb is None:
        yield f"{name} has no GPU memory label from feature discovery; set its gpuMemoryMB"
    elif gpus.cards > 1:
        counted = "one card's" if gpus.pool_mb == gpus.card_memory_mb else "their sum"
        yield f"{name} has {gpus.cards} cards, and gpuMemoryMB is {counted}; see docs/measuring.md"


def _gpus(node: Object) -> Gpus:
    offered = {
        name: _number(amount, {"k": 1000}) or 0
        for name, amount in node.get("status", {}).get("allocatable", {}).items()
        if is_share_resource(name)
    }
    resource = max(offered, key=offered.__getitem__, default=Gpu().resource_name)
    # Feature discovery names its labels after the resource: nvidia.com/mig-1g.5gb.memory.
    prefix, labels = resource.removesuffix(".shared"), node["metadata"].get("labels", {})
    memory = labels.get(f"{prefix}.memory") or labels.get(f"{prefix}.vram", "")
    return Gpus(
        resource=resource,
        shares=offered.get(resource, 0),
        cards=_number(labels.get(f"{prefix}.count", ""), {}) or 1,
        card_memory_mb=_number(memory, {"G": 1024}) or None,
        product=labels.get(f"{prefix}.product"),
    )


def _number(text: str, units: dict[str, int]) -> int | None:
    match = re.fullmatch(rf"([0-9]+)({'|'.join(units)})?", text)
    return int(match[1]) * units.get(match[2], 1) if match else None
