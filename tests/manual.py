"""The commands of the manual's pages, and a shell in which a user would type them."""

import os
import re
import sys
from pathlib import Path

import yaml

from tests.cluster.base import ROOT
from tests.cluster.processes import run
from tests.cluster.programs import program


def commands_of(page, heading=None):
    """The `sh` blocks of a page, or of one of its sections."""
    text = (ROOT / page).read_text()
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)
    assert blocks
    return blocks


class Shell:
    """It has kubectl, helm and edgewatt on its path, and a kubeconfig for one namespace."""

    def __init__(self, folder, cluster, namespace, **variables):
        self.folder, config = folder, yaml.safe_load(cluster.kubeconfig.read_text())
        config["contexts"][0]["context"]["namespace"] = namespace
        (folder / "kubeconfig").write_text(yaml.safe_dump(config))
        programs = [
            p.parent for p in (cluster.kubectl_program, program("helm"), Path(sys.executable))
        ]
        self.environment = os.environ | {
            "PATH": os.pathsep.join([*map(str, programs), os.environ["PATH"]]),
            "KUBECONFIG": str(folder / "kubeconfig"),
            "KUBECACHEDIR": str(folder / "cache"),
            **variables,
        }

    def run(self, *blocks):
        """In one process, so that variables carry over. The first command that fails ends it."""
        script = "\n".join(["set -euxo pipefail", "exec 2>&1", *blocks])
        return run("bash", "-c", script, env=self.environment, cwd=self.folder).stdout
