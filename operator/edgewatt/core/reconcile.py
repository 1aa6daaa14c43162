"""One reconcile of one plan: assess, schedule, roll out.

It reads no clock and starts nothing. It asks for a solve by returning the request, and gets the
answer as a later input. So the operator and the simulation run the very same code.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from edgewatt.core.assess import avoided
from edgewatt.core.assess.assess import assess
from edgewatt.core.decision import Decision
from edgewatt.core.desired import Desired
from edgewatt.core.memory import Memory
from edgewatt.core.observed import Observed, StoredPlan
from edgewatt.core.plan import Plan
from edgewatt.core.rollout.next_steps import Rollout, deadlines, next_steps
from edgewatt.core.rollout.weights import may_wait_until, route_weights
from edgewatt.core.schedule.follow import PLANNING, follow, hold
from edgewatt.core.schedule.slots import slot_at
from edgewatt.core.schedule.solves import Answer
from edgewatt.core.schedule.switches import Switches
from edgewatt.core.terms import Why, back_ends
from edgewatt.forecast.outlook import Forecast

SUSPENDED = Why("Suspended", "spec.suspend is set, so everything stays as it is")


def reconcile(
    plan: Plan,
    observed: Observed,
    forecast: Forecast | None,
    answers: Sequence[Answer],
    memory: Memory,
) -> Decision:
    """`plan` is the last valid generation, and `answers` are those since the last reconcile."""
    now, stored = observed.now, observed.stored
    solves, failed_solves = memory.solves.answered(answers, now, plan.timing.slot)
    memory = replace(_resumed(memory, plan, observed), solves=solves)
    assessed, memory = assess(plan, observed, memory)

    why = why_held(stored)
    scheduled = hold(why, memory) if why else follow(plan, assessed, forecast, memory)
    desired, memory = scheduled.desired, scheduled.memory

    rollout, weights, alarms = Rollout(), None, list(scheduled.alarms)
    frozen = plan.preview or plan.spec.suspend or stored.preview or stored.suspend
    if not frozen:
        rollout = next_steps(assessed, desired)
        alarms.append(wait_until := may_wait_until(assessed, desired))
        if now >= wait_until:
            weights = route_weights(plan.network, assessed, desired, rollout.routable)
        memory = avoided.with_timed_out(memory, plan, observed, assessed)
    alarms += [*deadlines(assessed), *avoided.deadlines(memory, assessed)]
    if rollout.steps:
        alarms.append(now + plan.timing.resync)  # a step can fail without a sign
    next_look = min((alarm for alarm in alarms if alarm > now), default=math.inf)

    # A write that seems to fail may have been applied, so these count as routed from now on.
    routed = back_ends(weights or {})
    unready = {pair for pair in desired.pairs if not assessed.replica(pair).updated}
    memory = replace(
        memory,
        unrouted_since={p: since for p, since in memory.unrouted_since.items() if p not in routed},
        stuck=not plan.preview and bool(rollout.blocked or assessed.avoided & unready),
    )
    return Decision(
        frozen=frozen,
        weights=weights,
        steps=rollout.steps,
        solves=memory.solves.wanted,
        # Acting on the old placement first would write every route twice.
        patience=memory.solves.patience(now) if desired.hold == PLANNING else 0.0,
        poll=frozenset(n.node.name for n in assessed.nodes.values() if n.node and n.polled),
        next_look=now if memory.avoided.keys() - assessed.avoided else next_look,
        memory=memory,
        plan=plan,
        assessed=assessed,
        desired=desired,
        slot=slot_at(now, plan, forecast) if forecast else None,
        outlook=scheduled.outlook,
        bridges=rollout.bridges,
        blocked=rollout.blocked,
        late=scheduled.late,
        failed_solves=failed_solves,
    )


def why_held(stored: StoredPlan) -> Why | None:
    """While a plan is held, nothing is solved and nothing is scaled down."""
    if stored.faults:
        return Why("InvalidSpec", stored.faults)
    return SUSPENDED if stored.suspend else None


def _resumed(memory: Memory, plan: Plan, observed: Observed) -> Memory:
    """A placement that was only previewed is not held, and starts no minimum times."""
    if memory.previewed and not plan.preview:
        memory = replace(memory, desired=Desired(), switches=Switches(), slot=None, recalled=True)
    if memory.recalled:
        memory = replace(memory, desired=replace(memory.desired, shares=observed.shares))
    return replace(memory, recalled=False, previewed=plan.preview)
