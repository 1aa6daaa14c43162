"""The next step that takes one Node towards open, cordoned, off or released.

A mark is written before the machine is touched, and removed only once the machine is back, so a
crash at any point leaves a Node that says how to undo what was done to it.
"""

from dataclasses import replace

from edgewatt.core.assessed import EdgeNode, Want
from edgewatt.core.steps import Mark, SetPower
from edgewatt.core.terms import Marks


def node_step(edge: EdgeNode, want: Want, now: float) -> Mark | SetPower | None:
    if edge.node is None:
        return None
    change = _change(edge, edge.node.heartbeat, want, now)
    if isinstance(change, Marks):
        return Mark(edge.node.name, change, edge.power_timeout if change.power else 0.0)
    return None if change is None else SetPower(edge.node.name, on=change)


def overdue(edge: EdgeNode, now: float) -> bool:
    return now >= edge.marks.since + edge.power_timeout


def _change(edge: EdgeNode, heartbeat: str, want: Want, now: float) -> Marks | bool | None:
    """New marks, or the power to ask for, or nothing."""
    marks, cordoned = edge.marks, want in ("Cordon", "PowerOff")
    if marks.power == "Waking":
        fresh = edge.healthy and heartbeat != marks.heartbeat
        if (fresh and edge.power in ("On", None)) or (want == "Release" and edge.power == "On"):
            return Marks(cordoned)
        return None if edge.power == "On" else True
    if marks.power == "Off":
        return _stay_off(edge, now) if want == "PowerOff" else _begin_waking(edge, heartbeat, now)
    if marks.cordoned != cordoned:
        return Marks(cordoned)
    # Only a machine whose driver answers is switched off: it must answer again to wake it.
    if want == "PowerOff" and edge.power == "On":
        return Marks(True, "Off", now, attempts=1)
    return None


def _stay_off(edge: EdgeNode, now: float) -> Marks | bool | None:
    if edge.power != "On":
        return None
    if overdue(edge, now):
        return replace(edge.marks, since=now, attempts=edge.marks.attempts + 1)
    # No request goes out in the second half, so that none is still at work when the time is up.
    return False if now < edge.marks.since + edge.power_timeout / 2 else None


def _begin_waking(edge: EdgeNode, heartbeat: str, now: float) -> Marks | None:
    # A machine that is shutting down still reads On and Ready, and would ignore a power-on.
    undisturbed = edge.node is not None and edge.node.reading.undisturbed
    if edge.power != "Off" and not (undisturbed or overdue(edge, now)):
        return None
    never_stopped = edge.power == "On" and edge.healthy
    return Marks(edge.marks.cordoned, "Waking", now, heartbeat=None if never_stopped else heartbeat)
