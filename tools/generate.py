"""Write every generated file: `make generate`. Tests fail when one of them is stale."""

from pathlib import Path

import yaml

from edgewatt.api import crd
from tools import reference

ROOT = Path(__file__).resolve().parent.parent
CHART = ROOT / "charts/edgewatt"
NOTICE = "Written by `make generate`. Do not edit."


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def to_yaml(*documents: object) -> str:
    return f"# {NOTICE}\n" + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=100)


def from_schema() -> dict[Path, str]:
    """The files that follow from api/spec.py and api/status.py."""
    definition = to_yaml(crd.definition())
    return {
        ROOT / "crds/placementplans.yaml": definition,
        CHART / "files/crd.yaml": definition,
        ROOT / "docs/reference.md": f"<!-- {NOTICE} -->\n{reference.page()}",
    }


def write(files: dict[Path, str]) -> None:
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write(from_schema())
