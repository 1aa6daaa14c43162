"""The images of the tests on kind. But for the operator's, each is built once and then kept."""

import re
import shutil
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

from edgewatt import __version__
from tests.cluster.base import CONTROL_PLANE_PROGRAMS, ROOT
from tests.cluster.processes import run
from tests.cluster.programs import KIND, KUBERNETES, module_folder, newest, say
from tests.kind import ingredients
from tests.kind.ingredients import HERE, fingerprint

_PATH = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def pull_kinds_own(environment):
    """Outside the sandbox. Returns the name of kind's own node image; nothing with no network."""
    defaults = module_folder(KIND.module, KIND.version) / "pkg/apis/config/defaults/image.go"
    name = "docker.io/" + re.search(r'const Image = "(.+)"', defaults.read_text())[1]
    if not run("podman", "image", "exists", name, env=environment, check=False).returncode:
        return name
    try:
        socket.getaddrinfo(name.partition("/")[0], 443)
    except OSError:
        return ""
    say(f"Pulling {name}.")
    return "" if run("podman", "pull", name, env=environment, check=False).returncode else name


def node_image(base):
    """Kind's own image, or else ours, made fit to run in the sandbox."""
    scripts = [HERE / "node/adapt", HERE / "node/guard"]
    base = base or _built_node_image()
    steps = ["COPY adapt guard /kind/", "RUN /kind/adapt", 'ENTRYPOINT ["/kind/guard"]', "CMD []"]
    return _once("node", [base, *scripts], lambda name: _build(name, base, steps, HERE / "node"))


def device_plugin_image():
    plugin = ingredients.device_plugin()
    return _once("device-plugin", [str(plugin)], lambda name: _of_program(name, plugin))


def server_image():
    packages, script = ingredients.server_packages(), HERE / "server/serve.py"

    def build(name):
        with _container(python_image()) as (container, root):
            shutil.copytree(packages, root / "server")
            shutil.copy(script, root / "server")
            entrypoint = 'ENTRYPOINT ["python3", "/server/serve.py"]'
            run("podman", "commit", "--change", entrypoint, "--change=CMD []", container, name)

    return _once("model-server", [python_image(), str(packages), script], build)


def operator_image():
    """By the project's own Dockerfile and script."""
    repository, wheels = "localhost/edgewatt", ingredients.operator_wheels()
    run(
        *("env", "ENGINE=podman", f"BASE={python_image()}", f"IMAGE={repository}"),
        *(f"TAG={__version__}", ROOT / "tools/image.sh", "--layers=false", "--network=none"),
        *("--build-arg=PIP_NO_INDEX=1", "--build-arg=PIP_FIND_LINKS=/wheels"),
        f"--volume={wheels}:/wheels:ro",
    )
    run("podman", "image", "prune", "--force")
    return f"{repository}:{__version__}"


def python_image():
    tree = ingredients.python_tree()
    return _once("python", [str(tree)], lambda name: _import(name, tree))


def _built_node_image():
    tree, files = ingredients.node_tree(), ingredients.kind_files()
    programs = [*map(newest, CONTROL_PLANE_PROGRAMS + ingredients.NODE_PROGRAMS)]
    inputs = [*map(str, (tree, files, *programs)), HERE / "node/assemble"]

    def build(name):
        _import(name, tree, "ENV container=docker", "STOPSIGNAL 37")
        with tempfile.TemporaryDirectory() as archives:
            _save_control_plane(Path(archives), files)
            options = ("--privileged", "--network=none", "--tmpfs=/run")
            options += (f"--volume={archives}:/kind/images", f"--volume={HERE / 'node'}:/kind/node")
            with _container(name, *options, command="/kind/node/assemble") as (container, root):
                shutil.copytree(files, root, dirs_exist_ok=True)
                for each in ingredients.NODE_PROGRAMS:
                    shutil.copy(newest(each), root / "usr/bin")
                (root / "kind/version").write_text(KUBERNETES.version)
                run("podman", "start", "--attach", container)
                run("podman", "commit", container, name)

    return _once("built-node", inputs, build)


def _save_control_plane(folder, files):
    """Under the names that kubeadm and containerd look for. Nothing is pulled."""
    listing = ("config", "images", "list", "--kubernetes-version", KUBERNETES.version)
    wanted = run("kubeadm", *listing).stdout.split()
    images = {
        next(name for name in wanted if f"/{each}:" in name): newest(each)
        for each in CONTROL_PLANE_PROGRAMS
    }
    settings = (files / "etc/containerd/config.toml").read_text()
    images[re.search(r'sandbox_image = "(.+)"', settings)[1]] = ingredients.device_plugin()
    for name, file in images.items():
        _of_program(name, file)
        run("podman", "save", "--output", folder / file.name, name)
        run("podman", "rmi", name)


def _of_program(name, file):
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "image.tar"
        run(
            "tar",
            "--create",
            "--file",
            archive,
            "--transform=s,^,usr/bin/,",
            "-C",
            file.parent,
            file.name,
        )
        _import(name, archive, f'ENTRYPOINT ["{file.name}"]')


def _import(name, archive, *changes):
    run("podman", "import", *(f"--change={each}" for each in (_PATH, *changes)), archive, name)


def _build(name, base, steps, context):
    text = "\n".join([f"FROM {base}", *steps])
    run(
        "podman",
        "build",
        "--network=none",
        "--layers=false",
        "-t",
        name,
        "-f",
        "-",
        context,
        input=text,
    )


@contextmanager
def _container(image, *options, command="true"):
    """One that has not been started, and the folder of its files."""
    container = run("podman", "create", *options, image, command).stdout.strip()
    try:
        yield container, Path(run("podman", "mount", container).stdout.strip())
    finally:
        run("podman", "rm", "--force", container)


def _once(kind, inputs, build):
    """An image gets its name only when it is whole."""
    name, draft = f"localhost/{kind}:{fingerprint(*inputs)}", f"localhost/{kind}:draft"
    if run("podman", "image", "exists", name, check=False).returncode:
        say(f"Building the image {kind}. This happens once.")
        build(draft)
        run("podman", "tag", draft, name)
        run("podman", "untag", name, draft)
    return name
