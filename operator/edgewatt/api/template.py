"""What a model's pod template says."""

from typing import Any

DEFAULT_PORT = 8000


def port_of(template: dict[str, Any]) -> int:
    containers = template["spec"]["containers"]
    ports = (port["containerPort"] for each in containers for port in each.get("ports") or [])
    return int(next(ports, DEFAULT_PORT))
