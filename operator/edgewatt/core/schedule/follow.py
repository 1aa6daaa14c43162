"""The second part of a reconcile: this slot's placement, and the solve that is due next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgewatt.core.assessed import Assessed
from edgewatt.core.desired import Desired
from edgewatt.core.memory import Memory
from edgewatt.core.plan import Plan
from edgewatt.core.schedule.ahead import solve_lead, with_coming
from edgewatt.core.schedule.all_on import all_on
from edgewatt.core.schedule.attempts import attempts, live_network, pair_mask
from edgewatt.core.schedule.demand import raised, watch_demand
from edgewatt.core.schedule.slots import Slot, slot_at
from edgewatt.core.schedule.solves import Solve, Solves
from edgewatt.core.terms import Why
from edgewatt.forecast.outlook import Forecast, Outlook
from edgewatt.planning.problem import Network

PLANNING = Why("Planning", "this slot's placement is being computed")
_MAX_SLOTS_AHEAD = 16


@dataclass(frozen=True)
class Scheduled:
    desired: Desired
    memory: Memory
    outlook: Outlook | None = None
    late: bool = False  # this slot has just begun with no placement
    alarms: Sequence[float] = ()  # when to look again


def hold(why: Why, memory: Memory) -> Scheduled:
    return Scheduled(replace(memory.desired, hold=why), memory)


def follow(plan: Plan, assessed: Assessed, forecast: Forecast | None, memory: Memory) -> Scheduled:
    slot = slot_at(assessed.now, plan, forecast)
    network = live_network(plan.network, assessed)
    new_slot = memory.slot not in (None, slot.number)
    memory, replanned = _advanced(memory, plan, network, forecast, slot.number)
    outlook = raised(forecast, slot.number, 1, memory.surge) if forecast else None

    if plan.spec.mode == "AllOn":
        memory = _adopted(memory, all_on(network, assessed, outlook), assessed, slot)
        # It is no part of the plan's own switching: minimum times start afresh after it.
        memory = replace(memory, switches=replace(memory.switches, since={}))
        return Scheduled(memory.desired, memory, outlook, alarms=[slot.ends])
    if forecast is None or outlook is None:
        return hold(Why("ForecastUnavailable", "there is no forecast"), memory)

    solves, why = memory.solves, None
    if solution := solves.solved.get(slot.number):
        memory = _adopted(memory, solution.desired, assessed, slot)
        solves = solves.tighten(slot.number, plan.timing.tighten)
    elif outlook.demand is None:
        why = Why(f"Forecast{outlook.reason}", outlook.message)
    else:
        why = solves.failures[slot.number].why if slot.number in solves.failures else PLANNING

    solve, next_due = _next_solve(plan, assessed, network, forecast, slot, memory)
    memory = replace(memory, solves=replace(solves, solving=solve))
    desired = replace(memory.desired, hold=why)
    desired, dues = with_coming(desired, plan, assessed, slot, solves.solved)
    retries = [failure.retry_at for failure in solves.failures.values()]
    late = why == PLANNING and new_slot and not replanned
    return Scheduled(desired, memory, outlook, late, [slot.ends, next_due, *dues, *retries])


def _advanced(
    memory: Memory, plan: Plan, network: Network, forecast: Forecast | None, slot: int
) -> tuple[Memory, bool]:
    """Forget past slots; and every placement if its inputs have changed, which is also returned."""
    room = np.where(network.allowed.any(axis=0), network.share_room, 0)
    usable = network.allowed.tobytes(), room.tobytes()
    inputs = plan.generation, usable, tuple(memory.avoided), forecast and forecast.version
    solves, surge, outrun = memory.solves.from_slot(slot), None, False
    changed = inputs != solves.inputs
    if forecast:
        planned = None if changed else solves.planned_for(slot)
        surge, outrun = watch_demand(plan, forecast, slot, planned, memory.surge)
    if changed or outrun:
        solves = Solves(inputs)
    return replace(memory, slot=slot, solves=solves, surge=surge), changed or outrun


def _adopted(memory: Memory, desired: Desired, assessed: Assessed, slot: Slot) -> Memory:
    switches = memory.switches.after(assessed.nodes, desired.nodes_on, slot.begins)
    return replace(memory, desired=desired, switches=switches)


def _next_solve(
    plan: Plan, assessed: Assessed, network: Network, forecast: Forecast, slot: Slot, memory: Memory
) -> tuple[Solve | None, float]:
    """The solve under way, else the earliest that is due; and when another slot's will be."""
    now, solves, lead = assessed.now, memory.solves, solve_lead(plan, assessed)
    solve = solves.solving
    for each in map(slot.at, range(slot.number, slot.number + _MAX_SLOTS_AHEAD)):
        if now < each.begins - lead:
            return solve, each.begins - lead
        if solve is None and solves.lacks(each.number, now):
            solve = _solve(plan, assessed, network, forecast, each, memory)
    return solve, slot.ends


def _solve(
    plan: Plan, assessed: Assessed, network: Network, forecast: Forecast, slot: Slot, memory: Memory
) -> Solve | None:
    policy = plan.policy
    outlook = raised(forecast, slot.number, 1 + policy.look_ahead_slots, memory.surge)
    if outlook.demand is None:
        return None
    loaded = memory.desired.pairs if plan.preview else assessed.running
    if before := memory.solves.solved.get(slot.number - 1):
        # What runs now is on its way to that placement, unless the rollout is stuck.
        history = before.history.after(before.found.placement)
        if memory.stuck:
            history = replace(history, loaded=pair_mask(network, loaded))
    else:
        history, policy = memory.switches.inherited(
            network, policy, assessed.nodes, loaded, slot.begins
        )
    return Solve(
        slot=slot.number,
        attempts=attempts(network, tuple(memory.avoided)),
        demand=outlook.demand,
        scatter=outlook.scatter,
        policy=policy,
        history=history,
        seconds=plan.timing.solve,
        asked_at=assessed.now,
    )
