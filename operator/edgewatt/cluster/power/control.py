"""The machines whose power is read or switched, each by the driver that its Node names."""

from collections.abc import Callable

from edgewatt.api.base import Object
from edgewatt.cluster.client import Kube
from edgewatt.cluster.objects import name_of
from edgewatt.cluster.power.driver import POWER_DRIVER, Driver, PowerError, setting
from edgewatt.cluster.power.logins import Logins
from edgewatt.cluster.power.machine import Machine
from edgewatt.cluster.power.metal3 import Metal3
from edgewatt.cluster.power.redfish import Redfish
from edgewatt.core.observed import PowerReading


class PowerControl:
    def __init__(self, kube: Kube, namespace: str, changed: Callable[[Object], None]) -> None:
        self._kube, self._namespace, self._changed = kube, namespace, changed
        self._machines: dict[str, Machine] = {}
        self._logins = Logins()

    def reading(self, name: str) -> PowerReading:
        machine = self._machines.get(name)
        return machine.reading if machine and not machine.task.done() else PowerReading()

    def poll(self, node: Object) -> None:
        """The machine is read for as long as someone keeps asking."""
        self._machine(node)

    def request(self, node: Object, on: bool) -> None:
        self._machine(node).request(on)

    def close(self) -> None:
        for machine in self._machines.values():
            machine.task.cancel()

    def _machine(self, node: Object) -> Machine:
        name = name_of(node)
        if name not in self._machines or self._machines[name].task.done():
            self._machines = {n: m for n, m in self._machines.items() if not m.task.done()}
            self._machines[name] = Machine(node, self._driver, self._changed)
        self._machines[name].attend(node)
        return self._machines[name]

    def _driver(self, node: Object) -> Driver:
        kind = setting(node, POWER_DRIVER)
        if kind.lower() == "redfish":
            return Redfish(self._kube, self._logins, node, self._namespace)
        if kind.lower() == "metal3":
            return Metal3(self._kube, node, self._namespace)
        raise PowerError(f"{POWER_DRIVER} must be redfish or metal3, not {kind!r}")
