"""`python -m tests.cluster`: what the Makefile does with the test cluster."""

import argparse
import os
import shutil
import signal
import subprocess
import sys

from tests.cluster import JOIN_VARIABLE, shared_cluster
from tests.cluster.base import ROOT, Cluster
from tests.cluster.programs import MissingProgram, build_all, program, say

FOLDER = ROOT / ".cluster"


def build(_):
    """Find or build every program, and list them."""
    print(*build_all(), sep="\n")


def up(arguments):
    """Leave a cluster running, with the CRDs and labelled GPU Nodes. Print its kubeconfig."""
    if not _answers():
        down(arguments)
        FOLDER.mkdir(mode=0o700)
        cluster = Cluster(FOLDER, detached=True)
        say(f"Starting a cluster in {FOLDER}.")
        try:
            cluster.start()
            cluster.install_crds()
            cluster.install_gateway_api()
            cluster.add_workers()
        except BaseException:
            cluster.stop()
            raise
    say(f"The cluster is up, until `make cluster-down`. kubectl is {program('kubectl')}.")
    print(Cluster(FOLDER).kubeconfig)


def down(_):
    """End that cluster."""
    if FOLDER.exists():
        Cluster(FOLDER).stop()
        shutil.rmtree(FOLDER)


def share(arguments):
    """Run a command whose processes all share one temporary cluster."""
    with shared_cluster() as cluster:
        environment = os.environ | {JOIN_VARIABLE: str(cluster.folder)}
        return subprocess.call(arguments.command, env=environment)


def _answers():
    try:
        return Cluster(FOLDER).api().ready()
    except OSError:
        return False


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.cluster")
    actions = parser.add_subparsers(required=True)
    for action in (build, up, down, share):
        command = actions.add_parser(action.__name__, help=action.__doc__)
        command.set_defaults(action=action)
        if action is share:
            command.add_argument("command", nargs="+")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return arguments.action(arguments)
    except MissingProgram as error:
        return str(error)
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
