"""A planned forecast as JSON, or as a table for a person."""

import json
import sys
from dataclasses import asdict
from itertools import compress

import numpy as np
from pydantic.alias_generators import to_camel

from edgewatt.cli.unnamed_cloud import UnnamedCloud, json_fields
from edgewatt.planning.cost import CostTerms
from edgewatt.planning.problem import Network, Placement, Problem
from edgewatt.planning.summary import Summary, late_models

JOULES_PER_KWH = 3.6e6
MAX_NAMED_NODES = 4


def write_json(method: str, problem: Problem, summary: Summary, cloud: UnnamedCloud | None) -> None:
    """One object, with a line for each slot."""
    network, routes = problem.network, _RouteWriter(problem.network)
    head = {
        "method": method,
        "totalCost": summary.cost.total,
        "costs": _terms(summary.cost),
        "gap": summary.gap,
        "seconds": summary.seconds,
        "energyJoules": summary.joules,
        "allOnEnergyJoules": summary.all_on_joules,
        **json_fields(cloud),
    }
    lines = []
    for index, (plan, score) in enumerate(zip(summary.plans, summary.scores, strict=True)):
        replicas = zip(network.models, plan.placement.loaded.tolist(), strict=True)
        slot = {
            "index": index,
            "cost": score.cost.total,
            "gap": plan.gap,
            "nodesOn": list(compress(network.nodes, plan.placement.node_on.tolist())),
            "placements": {model: list(compress(network.nodes, on)) for model, on in replicas},
        }
        lines.append(f'{json.dumps(slot)[:-1]}, "routes": [{routes.text(plan.placement)}]}}')
    slots = ",\n".join(lines)
    sys.stdout.write(f'{json.dumps(head)[:-1]}, "slots": [\n{slots}\n]}}\n')


class _RouteWriter:
    """A day has tens of thousands of routes, and nearly all go wholly to one place.

    Those are joined from text made once, several times faster than encoding an object for each.
    """

    def __init__(self, network: Network) -> None:
        self._nodes = network.nodes
        stations, models = map(json.dumps, network.stations), [*map(json.dumps, network.models)]
        heads = [f'{{"baseStation": {i}, "model": {s}, ' for i in stations for s in models]
        self._heads = np.array(heads, object)
        places = np.eye(len(network.nodes) + 1).tolist()
        self._tails = np.array([self._tail(place) for place in places], object)

    def text(self, placement: Placement) -> str:
        shares = np.dstack([placement.share, placement.cloud_share]).reshape(len(self._heads), -1)
        largest = shares.max(axis=1)
        tails = self._tails[shares.argmax(axis=1)]
        for pair in np.flatnonzero((largest > 0) & (largest < 1 - 1e-12)):
            tails[pair] = self._tail(shares[pair].tolist())
        return ", ".join((self._heads + tails)[largest > 0])

    def _tail(self, shares: list[float]) -> str:
        *edge, cloud = shares
        nodes = {node: share for node, share in zip(self._nodes, edge, strict=True) if share > 0}
        return json.dumps({"nodes": nodes, "cloud": max(cloud, 0.0)})[1:]


def print_table(
    method: str, problem: Problem, summary: Summary, cloud: UnnamedCloud | None
) -> None:
    from rich.console import Console
    from rich.table import Table

    network = problem.network
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
    for title in ("Slot", "Requests", "Replicas", "New", "Cloud", "Late", "Cost", "Gap"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("Nodes on", overflow="fold")
    for index, (plan, score) in enumerate(zip(summary.plans, summary.scores, strict=True)):
        on, requests = list(compress(network.nodes, plan.placement.node_on)), score.requests.sum()
        table.add_row(
            str(index),
            f"{requests:,.0f}",
            str(plan.placement.loaded.sum()),
            str(score.model_loads),
            f"{score.cloud_requests.sum() / (requests or 1):.1%}",
            str(late_models(network, score)),
            f"{score.cost.total:,.1f}",
            "-" if plan.gap is None else f"{plan.gap:.2%}",
            " ".join(on) if 0 < len(on) <= MAX_NAMED_NODES else f"{len(on)} nodes",
        )
    Console(highlight=False).print(table)
    print("New: replicas loaded in the slot. Late: models over their latency target.\n")
    for label, value in _totals(method, problem, summary).items():
        print(f"{label:<12}{value}")
    if cloud:
        print(f"{'':<12}but {cloud.proviso}")


def _totals(method: str, problem: Problem, summary: Summary) -> dict[str, str]:
    slots, _, models = problem.demand.shape
    terms = [f"{name} {cost:,.0f}" for name, cost in _terms(summary.cost).items() if cost]
    scope = "the whole forecast" if method == "multi-period" else "each slot, given the one before"
    assumed = ", from assumed watts" if problem.network.watts_assumed.any() else ""
    return {
        "Method": f"{method}, {summary.seconds:.2f} s",
        "Total cost": f"{summary.cost.total:,.2f}" + (f" ({', '.join(terms)})" if terms else ""),
        "Gap": "none proven"
        if summary.gap is None
        else f"at most {summary.gap:.3%} over the best plan for {scope}",
        "Nodes on": f"{summary.node_slots_on / slots:.2f} of {len(problem.network.nodes)} "
        "on average",
        "Latency": f"over target in {summary.latency_misses:,} of {slots * models:,} model-slots",
        "Energy": f"{summary.joules / JOULES_PER_KWH:,.2f} kWh with idle nodes powered off, "
        f"{summary.all_on_joules / JOULES_PER_KWH:,.2f} kWh with all left on (estimated{assumed})",
    }


def _terms(cost: CostTerms) -> dict[str, float]:
    return {to_camel(name): value for name, value in asdict(cost).items()}
