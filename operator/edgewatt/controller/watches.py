"""Kopf's part: it watches the plans, and tells the fleet what changed.

There are only event handlers here. Kopf's other kinds store a copy of the spec in an annotation,
which a large plan would overflow, and a timer stops for good when one patch fails.
"""

import asyncio
import logging
import threading
from typing import Any, cast

import kopf

from edgewatt.cluster import client
from edgewatt.cluster.client import Kube, Object, Resource
from edgewatt.cluster.owner import Owner
from edgewatt.cluster.settings import Settings
from edgewatt.controller.fleet import Fleet

log = logging.getLogger(__name__)

_RESTART_SECONDS = 2


async def watch(kube: Kube, settings: Settings, fleet: Fleet) -> None:
    """Until cancelled. Kopf gets a thread, since it claims its loop's signals and every task."""
    while True:
        try:
            await _run_kopf(kube, settings, fleet)
        except Exception as error:
            log.warning("the watches ended, and will start again: %r", error)
        await asyncio.sleep(_RESTART_SECONDS)


async def _run_kopf(kube: Kube, settings: Settings, fleet: Fleet) -> None:
    stop = threading.Event()
    operator = kopf.operator(
        registry=_handlers(kube, fleet, asyncio.get_running_loop()),
        settings=_options(),
        standalone=True,
        identity=cast(Any, "edgewatt"),  # or it looks up a user that an image may not have
        clusterwide=not settings.namespaces,
        namespaces=settings.namespaces,
        stop_flag=stop,
    )
    try:
        await asyncio.to_thread(asyncio.run, operator)
    finally:
        stop.set()


def _handlers(kube: Kube, fleet: Fleet, home: asyncio.AbstractEventLoop) -> kopf.OperatorRegistry:
    """They run in Kopf's thread, and hand everything to the `home` loop."""
    registry = kopf.OperatorRegistry()

    @kopf.on.login(registry=registry)
    async def login(**_: Any) -> kopf.ConnectionInfo:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(_credentials(kube), home))

    @kopf.on.event(*_selector(client.PLANS), registry=registry)
    async def plan_changed(event: kopf.RawEvent, **_: Any) -> None:
        plan, gone = cast(Object, event["object"]), event["type"] == "DELETED"
        told = fleet.plan_gone(Owner.of(plan)) if gone else fleet.plan_seen(plan)
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(told, home))

    return registry


def _selector(resource: Resource) -> tuple[str, str, str]:
    """With its group, so that a broken aggregated API elsewhere cannot fail discovery."""
    group, _, version = resource.api_version.rpartition("/")
    return group, version, resource.plural


def _options() -> kopf.OperatorSettings:
    options = kopf.OperatorSettings()
    options.posting.enabled = False
    options.scanning.disabled = True  # so that it needs no right to read CRDs or namespaces
    options.watching.server_timeout = 300
    options.watching.client_timeout = 330
    options.watching.connect_timeout = 10
    options.networking.request_timeout = 30
    options.watching.reconnect_backoff = 0.5
    return options


async def _credentials(kube: Kube) -> kopf.ConnectionInfo:
    """The client's own, so that both always speak to the same cluster as the same user."""
    config = kube.configuration
    header = await config.get_api_key_with_prefix("BearerToken") or ""
    scheme, _, token = header.rpartition(" ")
    return kopf.ConnectionInfo(
        server=config.host,
        ca_path=config.ssl_ca_cert,
        insecure=not config.verify_ssl,
        scheme=scheme.capitalize() or None,
        token=token or None,
        certificate_path=config.cert_file,
        private_key_path=config.key_file,
        proxy_url=config.proxy,
    )
