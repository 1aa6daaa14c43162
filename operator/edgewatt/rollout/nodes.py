"""The next step that takes one Node towards open, cordoned, off or released.

A mark is written before the machine is touched, and removed only once the machine is back, so a
crash at any point leaves a Node that says how to undo what was done to it.
"""

from dataclasses import replace

from edgewatt.rollout.state import Mark, Marks, Node, SetPower, Want


def node_step(node: Node, want: Want, now: float) -> Mark | SetPower | None:
    marks = node.marks
    if marks.power == "Waking":
        return _while_waking(node, want)
    if marks.power == "Off":
        return _stay_off(node, now) if want == "PowerOff" else _begin_waking(node, now)
    cordoned = want in ("Cordon", "PowerOff")
    if marks.cordoned != cordoned:
        return Mark(node.name, Marks(cordoned))
    # Only a machine whose driver answers is switched off: it must answer again to wake it.
    if want == "PowerOff" and node.power == "On":
        return Mark(node.name, Marks(True, "Off", now, attempts=1))
    return None


def overdue(node: Node, now: float) -> bool:
    return now >= node.marks.since + node.power_timeout


def _stay_off(node: Node, now: float) -> Mark | SetPower | None:
    if node.power != "On":
        return None
    if overdue(node, now):
        return Mark(node.name, replace(node.marks, since=now, attempts=node.marks.attempts + 1))
    # No request goes out in the second half, so that none is still at work when the time is up.
    if now < node.marks.since + node.power_timeout / 2:
        return SetPower(node.name, on=False)
    return None


def _begin_waking(node: Node, now: float) -> Mark | None:
    # A machine that is shutting down still reads On and Ready, and would ignore a power-on.
    if node.power != "Off" and not overdue(node, now):
        return None
    never_stopped = node.power == "On" and node.healthy
    heartbeat = None if never_stopped else node.heartbeat
    return Mark(node.name, Marks(node.marks.cordoned, "Waking", now, heartbeat=heartbeat))


def _while_waking(node: Node, want: Want) -> Mark | SetPower | None:
    fresh = node.healthy and node.heartbeat != node.marks.heartbeat
    back = fresh and node.power in ("On", None)
    if back or (want == "Release" and node.power == "On"):
        return Mark(node.name, Marks(cordoned=want in ("Cordon", "PowerOff")))
    return None if node.power == "On" else SetPower(node.name, on=True)
