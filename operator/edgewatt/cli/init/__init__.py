"""`edgewatt init`: a first plan, from a cluster's Nodes and the Deployments that run there."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from edgewatt.api.base import API_VERSION, EDGE_NODE_LABEL, KIND, Object
from edgewatt.api.gpu import HAMI_MEMORY
from edgewatt.api.manifest import object_name
from edgewatt.cli.init.draft import Draft, quoted
from edgewatt.cli.init.models import PLACEHOLDER, model_lines, routing_of
from edgewatt.cli.init.nodes import Fleet
from edgewatt.cli.init.routes import Reached, reached
from edgewatt.cli.init.sources import Sources, read_sources
from edgewatt.cli.shared.assumed import ASSUMED
from edgewatt.cli.shared.connection import namespace

_REQUESTS_PER_SLOT = 900  # assumed

_HEAD = """\
# A draft. Each figure marked "assumed" is a guess, and `edgewatt validate` lists those that are
# left. docs/measuring.md says how to find them.
apiVersion: {api_version}
kind: {kind}
metadata:
  name: edge{namespace}
  annotations:
    {annotation}: '{assumed}'
spec:
  # Preview fills the status and changes nothing. Set Apply when the plan looks right.
  mode: Preview
  # Serve all demand and meet the latency targets with the fewest joules, by each node's watts.
  objective: Energy
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("deployments", nargs="*", metavar="DEPLOYMENT", help="default: those that ask for a GPU")
    add("-n", "--namespace", type=namespace, metavar="NS", help="default: the kubeconfig's")
    add(
        *("-f", "--filename"),
        action="append",
        metavar="FILE",
        help="read Deployments, Services, HTTPRoutes and Nodes from this file; may be repeated",
    )
    add(
        "--node-label",
        default=EDGE_NODE_LABEL,
        metavar="KEY",
        help="the label that the operator finds edge nodes by (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    text, warnings = drafted(read_sources(args), args.node_label)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(text, end="")
    return 0


def drafted(sources: Sources, label: str) -> tuple[str, list[str]]:
    """The manifest, and what its reader should know."""
    draft = Draft()
    fleet = Fleet.of(sources.nodes, label, draft)
    deployments = sources.deployments or [PLACEHOLDER]
    routes = {object_name(d): reached(d, sources.services, sources.routes) for d in deployments}
    routing, addresses = _routing(routes, next(iter(fleet.stations)), draft)
    models = (
        line
        for name, deployment in zip(routes, deployments, strict=True)
        for line in model_lines(
            deployment, routes[name], addresses[name], fleet.one_of_each_type, draft
        )
    )
    lines = [
        *_section("edgeNodes", fleet.node_lines(draft)),
        *_section("models", models),
        *_section("baseStations", fleet.station_lines(draft)),
        *_section("routing", (f"{key}: {json.dumps(value)}" for key, value in routing.items())),
        *_section("forecast", _forecast_lines(list(fleet.stations), list(routes), draft)),
    ]
    if fleet.has_hami:
        lines += ["# Under HAMi, a pod that names no amount gets all of a card's memory."]
        lines += [f"gpu: {{memoryResourceName: {HAMI_MEMORY}}}"]
    head = _HEAD.format(
        api_version=API_VERSION,
        kind=KIND,
        namespace=f"\n  namespace: {quoted(sources.namespace)}" if sources.namespace else "",
        annotation=ASSUMED,
        assumed=json.dumps(draft.assumed),
    )
    return head + "".join(f"  {line}\n" for line in lines), draft.warnings


def _routing(
    routes: dict[str, Reached], station: str, draft: Draft
) -> tuple[Object, dict[str, Object]]:
    """The plan's `routing`, and each model's own fields, so that clients need no change."""
    every = [host for route in routes.values() for host in route.hostnames]
    own = {
        name: routing_of(route, any(every.count(host) > 1 for host in route.hostnames))
        for name, route in routes.items()
    }
    prefixes = {f"/{name}": name for name, fields in own.items() if "pathPrefix" not in fields}
    for name, fields in own.items():
        first = prefixes.setdefault(fields.get("pathPrefix", f"/{name}").rstrip("/"), name)
        if first != name and fields.pop("pathPrefix", None):
            draft.warn(f"{name} and {first} share a path prefix, so {name} is now under /{name}")
    routed = {name: route for name, route in routes.items() if route.route}
    routing: Object = {"defaultStation": station}
    for name, route in routed.items():
        if route.gateway and routing.setdefault("gateway", route.gateway) != route.gateway:
            draft.warn(f"{name} is behind another Gateway than the plan's; see docs/routing.md")
    by_path = [route for name, route in routed.items() if "hostname" not in own[name]]
    if by_path and all(route.hostnames for route in by_path):
        routing["hostnames"] = sorted({host for route in by_path for host in route.hostnames})
    if routed and (unrouted := [name for name in routes if name not in routed]):
        draft.warn(f"no HTTPRoute leads to {', '.join(unrouted)}; it will be under its own name")
    return routing, own


def _forecast_lines(stations: list[str], models: list[str], draft: Draft) -> Iterator[str]:
    yield "# Requests in each 15-minute slot. `edgewatt forecast` writes this from your own files."
    yield f'start: "{datetime.now(UTC).date()}T00:00:00Z"'
    yield "repeat: true"
    yield "demand:"
    for model in models:
        form = (
            f"{{{{baseStation: {quoted(stations[0])}, model: {quoted(model)}, requests: [{{}}]}}}}"
        )
        yield "  - " + draft.assume("forecast.demand.requests", _REQUESTS_PER_SLOT, form=form)


def _section(name: str, lines: Iterable[str]) -> list[str]:
    return [f"{name}:", *(f"  {line}" for line in lines)]
