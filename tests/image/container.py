"""Build the image with no registry, and run it as a kubelet would."""

import json
import os
import shutil
import sys
import tomllib
from pathlib import Path

from tests.cluster.base import ROOT
from tests.cluster.processes import Process, run
from tests.cluster.programs import cached, say

SUITE, PYTHON = "bookworm", "3.11"
BASE, IMAGE = "localhost/edgewatt-test-base", "localhost/edgewatt-test"
ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"


def _debian(into):
    say(f"Making a Debian {SUITE} base with debootstrap. This happens once, and takes 2 minutes.")
    run("debootstrap", "--variant=minbase", "--include=python3,python3-venv", SUITE, into)
    shutil.rmtree(into / "var/cache/apt")


def build(folder):
    """Wheels are fetched outside the build, which gets no network."""
    container = run("buildah", "from", "scratch").stdout.strip()
    run("buildah", "add", container, cached(f"debian-{SUITE}", _debian), "/")
    run("buildah", "config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", container)
    run("buildah", "commit", "--rm", container, BASE)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["project"]["dependencies"] + project["build-system"]["requires"]
    run(
        *(sys.executable, "-m", "pip", "download", "--dest", folder, "--only-binary", ":all:"),
        *("--python-version", PYTHON, "--constraint", ROOT / "constraints.txt", *wanted),
    )
    run(
        *(ROOT / "tools/image.sh", "--network", "none", "--volume", f"{folder}:/wheels:ro"),
        *("--build-arg", "PIP_NO_INDEX=1", "--build-arg", "PIP_FIND_LINKS=/wheels"),
        env={"PATH": os.environ["PATH"], "ENGINE": "buildah", "BASE": BASE, "IMAGE": IMAGE},
    )


class Container(Process):
    """A pod's one container under runc, in the caller's network namespace."""

    def __init__(self, pod, api, folder):
        (container,) = pod["spec"]["containers"]
        image, security = container["image"], container["securityContext"]
        self.name = run("buildah", "from", "--pull-never", image).stdout.strip()
        self._runc = ("runc", "--root", folder / "runc")
        run("runc", "spec", "--bundle", folder)
        file = folder / "config.json"
        spec = json.loads(file.read_text())

        root = run("buildah", "mount", self.name).stdout.strip()
        spec["root"] = {"path": root, "readonly": security["readOnlyRootFilesystem"]}
        spec["mounts"] += _mounts(pod, api, folder)
        linux = spec["linux"]
        linux["namespaces"] = [kind for kind in linux["namespaces"] if kind["type"] != "network"]

        config = json.loads(run("buildah", "inspect", "--type", "image", image).stdout)
        config = config["OCIv1"]["config"]
        uid, gid = map(int, config["User"].split(":"))
        spec["process"] = {
            "args": config["Entrypoint"] + container["args"],
            "env": config["Env"] + _environment(pod, api),
            "cwd": config.get("WorkingDir") or "/",
            "user": {"uid": uid, "gid": gid},
            "capabilities": {},
            "noNewPrivileges": not security["allowPrivilegeEscalation"],
        }
        file.write_text(json.dumps(spec))
        super().__init__(folder / "operator.log", *self._runc, "run", "-b", folder, self.name)

    def exec(self, *command):
        return run(*self._runc, "exec", self.name, *command, check=False)

    def remove(self):
        run(*self._runc, "delete", "--force", self.name, check=False)
        self.kill()
        run("buildah", "rm", self.name)


def _environment(pod, api):
    host, port = api.server.removeprefix("https://").split(":")
    values = {"KUBERNETES_SERVICE_HOST": host, "KUBERNETES_SERVICE_PORT": port}
    for variable in pod["spec"]["containers"][0]["env"]:
        part, field = variable["valueFrom"]["fieldRef"]["fieldPath"].split(".")
        values[variable["name"]] = pod[part][field]
    return [f"{name}={value}" for name, value in values.items()]


def _mounts(pod, api, folder):
    account = folder / "account"
    account.mkdir()
    (account / "token").write_text(api.token(pod["spec"]["serviceAccountName"]))
    (account / "namespace").write_text(pod["metadata"]["namespace"])
    (account / "ca.crt").write_text(Path(api.authority).read_text())
    mounts = [{"destination": ACCOUNT, "source": str(account), "options": ["bind", "ro"]}]

    scratch = {volume["name"] for volume in pod["spec"]["volumes"] if "emptyDir" in volume}
    for mount in pod["spec"]["containers"][0]["volumeMounts"]:
        if mount["name"] in scratch:
            mounts.append({"destination": mount["mountPath"], "type": "tmpfs", "source": "tmpfs"})
    return mounts
