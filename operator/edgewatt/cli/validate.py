"""`edgewatt validate`: what the API server and the operator would say of a manifest."""

import argparse
import sys

from edgewatt.api.checks import InvalidPlan, check_plan
from edgewatt.api.manifest import Manifest, Object, object_name, read_manifest
from edgewatt.cli.inputs import load_demand
from edgewatt.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a manifest, or - for standard input")


def run(args: argparse.Namespace) -> int:
    manifest = read_manifest(args.file)
    problems = []
    for plan in manifest.plans:
        if faults := _faults(manifest, plan):
            count = f"{len(faults)} fault{'s' * (len(faults) > 1)}"
            heading = f"{manifest.name}: {object_name(plan)} has {count}"
            problems.append("\n  ".join([heading, *faults]))
        else:
            print(f"{object_name(plan)} is valid")
    if problems:
        raise InputError("\n".join(problems))
    return 0


def _faults(manifest: Manifest, plan: Object) -> list[str]:
    try:
        spec = check_plan(plan)
        names = spec.forecast.config_maps or []
        if absent := [name for name in names if not manifest.config_map(name, plan)]:
            print(f"not in this manifest, so not checked: {', '.join(absent)}", file=sys.stderr)
        elif names:
            load_demand(manifest, plan, spec)
    except InvalidPlan as error:
        return error.faults
    except InputError as error:
        return [str(error)]
    return []
