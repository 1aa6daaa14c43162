"""Power through a Metal3 BareMetalHost."""

from edgewatt.api.base import GROUP
from edgewatt.cluster.client import BARE_METAL_HOSTS, Kube, Object
from edgewatt.cluster.objects import annotations_of
from edgewatt.cluster.power.driver import PowerError, setting
from edgewatt.core.terms import Power

HOST = f"{GROUP}/bare-metal-host"
# Cluster API sets spec.online back to true; this annotation holds its hosts off instead.
_HOLD_OFF = "reboot.metal3.io/edgewatt"


class Metal3:
    def __init__(self, kube: Kube, node: Object, namespace: str) -> None:
        self._kube = kube
        named, _, self._name = setting(node, HOST).rpartition("/")
        self._namespace = named or namespace

    async def read(self) -> Power:
        host = await self._host()
        asked_on = bool(host["spec"].get("online")) and _HOLD_OFF not in annotations_of(host)
        if host.get("status", {}).get("poweredOn") != asked_on:
            return "Changing"
        if asked_on and host["spec"].get("disablePowerOff"):
            raise PowerError(f"BareMetalHost {self._name} sets disablePowerOff")
        return "On" if asked_on else "Off"

    async def switch(self, on: bool) -> None:
        host = await self._host()
        patch: Object
        if on:
            patch = {"metadata": {"annotations": {_HOLD_OFF: None}}, "spec": {"online": True}}
        elif host["spec"].get("consumerRef", {}).get("kind") == "Metal3Machine":
            patch = {"metadata": {"annotations": {_HOLD_OFF: ""}}}
        else:
            patch = {"spec": {"online": False}}
        await self._kube.patch(BARE_METAL_HOSTS, host, patch)

    async def _host(self) -> Object:
        host = await self._kube.get(BARE_METAL_HOSTS, self._namespace, self._name)
        if host is None:
            raise PowerError(f"BareMetalHost {self._namespace}/{self._name} does not exist")
        return host
