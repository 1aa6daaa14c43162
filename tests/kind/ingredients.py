"""All that the tests on kind need from a network. It is fetched before the sandbox is entered."""

import hashlib
import shutil
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.cluster.base import CONTROL_PLANE_PROGRAMS, ROOT
from tests.cluster.processes import run
from tests.cluster.programs import (
    KIND,
    KUBERNETES,
    build_local,
    cached,
    gateway_api_crds,
    module_folder,
    newest,
    program,
    say,
    traefik,
)

HERE = Path(__file__).parent
SUITE, PYTHON = "bookworm", "3.11"
NODE_PROGRAMS = ("kubeadm", "kubectl", "kubelet")
_NODE_PACKAGES = ("systemd", "dbus", "containerd", "runc", "containernetworking-plugins")
_NODE_PACKAGES += ("conntrack", "iptables", "iproute2", "kmod", "mount", "procps", "curl", "jq")


def fingerprint(*parts):
    """Of texts, and of what files hold."""
    contents = (part.read_bytes() if isinstance(part, Path) else part.encode() for part in parts)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:12]


def fetch_all(for_node_image):
    """Downloads mostly wait, so they run beside the builds."""
    with ThreadPoolExecutor(1) as beside:
        downloads = [traefik, python_tree, server_packages, operator_wheels]
        downloads += [node_tree] if for_node_image else []
        downloading = [beside.submit(each) for each in downloads]
        for name in (*CONTROL_PLANE_PROGRAMS, *NODE_PROGRAMS) if for_node_image else ["kubectl"]:
            newest(name)
        for name in ("kind", "helm", "prometheus"):
            program(name)
        gateway_api_crds()
        device_plugin()
        if for_node_image:
            kind_files()
        for each in downloading:
            each.result()


def device_plugin():
    source = HERE / "gpu/main.go"
    module = "k8s.io/kubelet", KUBERNETES.version.replace("v1.", "v0.")
    name = f"device-plugin-{fingerprint(source, *module)}"
    return cached(name, lambda into: build_local(source, module, into / "gpu")) / "gpu"


def python_tree():
    return _debian("python", "python3", "python3-venv")


def node_tree():
    return _debian("node", *_NODE_PACKAGES)


def kind_files():
    """What kind puts in its own base image."""

    def copy(into):
        files = module_folder(KIND.module, KIND.version) / "images/base/files"
        run("cp", "--recursive", "--no-preserve=mode", f"{files}/.", into)

    return cached(f"kind-files-{KIND.version}", copy)


def server_packages():
    pins = HERE / "server/requirements.txt"

    def install(into):
        say("Fetching the model server's packages. This happens once, and takes a minute.")
        _pip("install", "--target", into, "--no-deps", "--requirement", pins)

    return cached(f"model-server-{fingerprint(pins)}", install)


def operator_wheels():
    project, pins = ROOT / "pyproject.toml", ROOT / "constraints.txt"
    settings = tomllib.loads(project.read_text())
    wanted = settings["project"]["dependencies"] + settings["build-system"]["requires"]
    return cached(
        f"wheels-{fingerprint(pins, *wanted)}",
        lambda into: _pip("download", "--dest", into, "--constraint", pins, *wanted),
    )


def _pip(command, *arguments):
    for_the_image = ("--only-binary", ":all:", "--python-version", PYTHON)
    run(sys.executable, "-m", "pip", command, *for_the_image, *arguments)


def _debian(name, *packages):
    """A tar file of a Debian system with little but these packages."""

    def bootstrap(into):
        say(f"Making a Debian tree for the {name} image. This happens once, and takes a minute.")
        without = (
            f"--dpkgopt=path-exclude=/usr/share/{each}/*" for each in ("doc", "man", "locale")
        )
        included = f"--include={','.join(packages)}"
        tree = into / "tree.tar"
        run("unshare", "--mount", "mmdebstrap", "--variant=apt", *without, included, SUITE, tree)

    if not shutil.which("mmdebstrap"):
        raise SystemExit("make test-kind needs mmdebstrap: see docs/contributing.md")
    return cached(f"debian-{name}-{fingerprint(SUITE, *packages)}", bootstrap) / "tree.tar"
