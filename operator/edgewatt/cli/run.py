"""`edgewatt run`: the operator."""

import argparse
import asyncio
import logging
import os
import re
import socket
import uuid
from collections.abc import Callable

from edgewatt.api.base import EDGE_NODE_LABEL
from edgewatt.cli.shared.connection import namespace
from edgewatt.cluster.client import connect
from edgewatt.cluster.credentials import in_pod
from edgewatt.cluster.lease import Election
from edgewatt.cluster.settings import Grant, Settings
from edgewatt.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-n",
        "--namespace",
        action="append",
        type=namespace,
        metavar="NS",
        help="watch this namespace; may be repeated (default: all)",
    )
    add(
        "--metrics-address",
        type=_address,
        default="127.0.0.1:8080",
        metavar="HOST:PORT",
        help="serve /metrics, /healthz and /readyz here (default: %(default)s)",
    )
    add(
        "--node-label",
        type=_matching(r"([a-z0-9.-]+/)?[A-Za-z0-9][A-Za-z0-9._-]{0,62}", "a label key"),
        default=EDGE_NODE_LABEL,
        metavar="KEY",
        help="the Node label whose value names an edge node (default: %(default)s)",
    )
    for flag, default, meaning in (
        ("--cordon-namespaces", "*", "namespaces whose plans may keep pods off idle Nodes"),
        ("--power-off-namespaces", "", "namespaces whose plans may power them off"),
        ("--prometheus-namespaces", "", "namespaces whose plans may query Prometheus"),
        ("--autoscaled-nodes", "", "edge nodes that an autoscaler adds and removes"),
        ("--keep-on-daemon-sets", "", "more DaemonSets that keep a machine on, as NAMESPACE/NAME"),
        ("--ignore-pods", "", "pods and DaemonSets that keep no machine on, as NAMESPACE/NAME"),
    ):
        text = f"{meaning}: names or patterns, with commas (default: {default or 'none'})"
        add(flag, type=_grant, default=default, metavar="LIST", help=text)
    add(
        "--prometheus-url",
        type=_matching(r"https?://\S+", "an http or https URL"),
        metavar="URL",
        help="the Prometheus server for forecasts and measurements",
    )
    add("--prometheus-token-file", metavar="FILE", help="a bearer token for that server")
    add("--prometheus-username-file", metavar="FILE", help="or a user name, for Basic auth")
    add("--prometheus-password-file", metavar="FILE", help="and its password")
    add(
        "--prometheus-header",
        action="append",
        type=_matching(r"[^=]+=.+", "NAME=VALUE"),
        metavar="NAME=VALUE",
        help="a header for that server, such as X-Scope-OrgID=edge; may be repeated",
    )
    add("--prometheus-ca-file", metavar="FILE", help="the authority of that server's certificate")
    add(
        "--lease-seconds",
        type=int,
        default=15,
        metavar="N",
        help="how long a standby waits for a silent leader (default: %(default)s)",
    )
    add("--log-level", choices=["debug", "info", "warning", "error"], default="info")


def run(args: argparse.Namespace) -> int:
    if args.lease_seconds < 3:
        raise InputError(f"--lease-seconds: must be 3 or more, not {args.lease_seconds}")
    if bool(args.prometheus_username_file) != bool(args.prometheus_password_file):
        raise InputError("--prometheus-username-file and --prometheus-password-file go together")
    logging.basicConfig(
        level=args.log_level.upper(), format="%(asctime)s %(levelname)s %(name)s: %(message)s"
    )
    logging.getLogger("kopf").setLevel(logging.WARNING)
    # It would warn that it leaves the signals to us, which is as we want it.
    logging.getLogger("kopf._core.reactor.running").setLevel(logging.ERROR)
    asyncio.run(_run(args))
    return 0


async def _run(args: argparse.Namespace) -> None:
    from edgewatt.controller.operator import Operator
    from edgewatt.forecast.prometheus import Prometheus

    prometheus = None
    if args.prometheus_url:
        login = args.prometheus_username_file, args.prometheus_password_file
        prometheus = Prometheus(
            args.prometheus_url,
            token_file=args.prometheus_token_file,
            basic_auth_files=login if all(login) else None,
            ca_file=args.prometheus_ca_file,
            headers=dict(each.split("=", 1) for each in args.prometheus_header or ()),
        )
    namespaces = tuple(dict.fromkeys(args.namespace or ()))
    identity = f"{os.environ.get('POD_NAME') or socket.gethostname()}_{uuid.uuid4().hex[:8]}"
    async with connect() as kube:
        outside = namespaces[0] if namespaces and not in_pod() else kube.namespace
        settings = Settings(
            namespaces=namespaces,
            own_namespace=os.environ.get("POD_NAMESPACE") or outside,
            own_node=os.environ.get("NODE_NAME"),
            node_label=args.node_label,
            may_cordon=args.cordon_namespaces,
            may_power_off=args.power_off_namespaces,
            may_query_prometheus=args.prometheus_namespaces,
            autoscaled_nodes=args.autoscaled_nodes,
            keep_on_daemon_sets=args.keep_on_daemon_sets,
            ignored_pods=args.ignore_pods,
        )
        election = Election(kube, settings.own_namespace, identity, args.lease_seconds)
        await Operator(kube, settings, prometheus, election).run(args.metrics_address)


def _matching(pattern: str, what: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise argparse.ArgumentTypeError(f"{text!r} is not {what}")
        return text

    return check


def _grant(text: str) -> Grant:
    return Grant(tuple(text.replace(",", " ").split()))


def _address(text: str) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    if not colon or not port.isdecimal() or int(port) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")
    return host.strip("[]"), int(port)
