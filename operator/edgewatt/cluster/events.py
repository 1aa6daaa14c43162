"""Kubernetes Events about a plan."""

import logging
import time
from collections.abc import Sequence

from edgewatt.api.base import timestamp
from edgewatt.cluster.client import EVENTS, ApiError, Kube
from edgewatt.cluster.owner import Owner, label_value
from edgewatt.reporting.events import Event

log = logging.getLogger(__name__)

_MAX_AT_ONCE = 20
_MAX_MESSAGE = 1024


async def post(kube: Kube, owner: Owner, events: Sequence[Event]) -> None:
    """All are logged. Of many, warnings are posted first; status has the whole story."""
    for event in events:
        level = logging.WARNING if event.warning else logging.INFO
        log.log(level, "%s: %s: %s", owner, event.reason, event.message)
    now = timestamp(time.time())
    for event in sorted(events, key=lambda event: not event.warning)[:_MAX_AT_ONCE]:
        name = f"{label_value(owner.name)}.{time.time_ns():x}"
        body = {
            "metadata": {"namespace": owner.namespace, "name": name},
            "involvedObject": owner.reference | {"namespace": owner.namespace},
            "type": "Warning" if event.warning else "Normal",
            "reason": event.reason,
            "message": event.message[:_MAX_MESSAGE],
            "source": {"component": "edgewatt"},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        try:
            await kube.create(EVENTS, body)
        except ApiError as error:
            log.warning("%s: an Event could not be posted: %s", owner, error)
            return
