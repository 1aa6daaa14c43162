"""`edgewatt validate`: what the API server and the operator would say of a manifest."""

import argparse
import sys
from collections.abc import Iterator

from edgewatt.api.checks import InvalidPlan, check_plan
from edgewatt.api.manifest import Manifest, Object, object_name, read_manifest
from edgewatt.api.spec import Costs, Spec
from edgewatt.api.template import lacks_probe, model_template, port_of, serving_container
from edgewatt.cli.inputs import load_forecast
from edgewatt.core.terms import listed
from edgewatt.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a manifest, or - for standard input")


def run(args: argparse.Namespace) -> int:
    manifest = read_manifest(args.file)
    problems, notes = [], list[str]()
    for plan in manifest.plans:
        spec, faults = _check(manifest, plan)
        if spec is None:
            count = f"{len(faults)} fault{'s' * (len(faults) > 1)}"
            heading = f"{manifest.name}: {object_name(plan)} has {count}"
            problems.append("\n  ".join([heading, *faults]))
        else:
            print(f"{object_name(plan)} is valid")
            notes += [f"note: {object_name(plan)}: {note}" for note in _notes(spec)]
    if problems:
        raise InputError("\n".join(problems))
    for note in notes:
        print(note, file=sys.stderr)
    return 0


def _notes(spec: Spec) -> Iterator[str]:
    yield from _probe_notes(spec)
    yield from _energy_notes(spec) if spec.objective == "Energy" else _weights_notes(spec)


def _weights_notes(spec: Spec) -> Iterator[str]:
    if len({(node.idle_watts, node.peak_watts) for node in spec.edge_nodes}) > 1:
        yield (
            "the edge nodes' watts differ, but spec.objective is Weights, which takes no account "
            "of them. Set objective: Energy to plan for the fewest joules."
        )
    for s, model in enumerate(spec.models):
        if model.cloud_backend and model.cloud_backend.joules_per_request is not None:
            yield f"spec.models[{s}].cloudBackend.joulesPerRequest needs objective: Energy."


def _energy_notes(spec: Spec) -> Iterator[str]:
    own = any(node.costs for node in spec.edge_nodes) or any(model.costs for model in spec.models)
    if own or spec.costs != Costs():
        yield "costs are set, but objective: Energy ignores them."
    if assumed := [node.name for node in spec.edge_nodes if node.idle_watts is None]:
        yield (
            f"objective: Energy chooses nodes by their watts, and those of {listed(assumed)} are "
            "assumed. Set idleWatts and peakWatts."
        )


def _probe_notes(spec: Spec) -> Iterator[str]:
    for s, model in enumerate(spec.models):
        if lacks_probe(template := model_template(model)):
            port = port_of(template)
            serving = template["spec"]["containers"].index(serving_container(template))
            yield (
                f"spec.models[{s}].template.spec.containers[{serving}].readinessProbe is not set, "
                f"so the operator gives {model.name} a default TCP probe on port {port}. If the "
                "server listens before it has loaded its model, set an HTTP probe (httpGet)."
            )


def _check(manifest: Manifest, plan: Object) -> tuple[Spec | None, list[str]]:
    """The spec, or else its faults."""
    try:
        spec = check_plan(plan)
        names = spec.forecast.config_maps or []
        if absent := [name for name in names if not manifest.config_map(name, plan)]:
            print(f"not in this manifest, so not checked: {', '.join(absent)}", file=sys.stderr)
        elif names:
            load_forecast(manifest, plan, spec)
    except InvalidPlan as error:
        return None, error.faults
    except InputError as error:
        return None, [str(error)]
    return spec, []
