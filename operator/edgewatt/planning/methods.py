"""The planning methods by name. Each is imported when asked for, since Pyomo is slow to load."""

from collections.abc import Iterator
from dataclasses import replace

from edgewatt.planning.problem import Problem, SlotPlan

DEFAULT_METHOD = "one-step"
METHODS = (DEFAULT_METHOD, "one-step-exact", "multi-period", "greedy-capacity", "greedy-latency")

# Left without a limit, HiGHS would run for hours on all but small networks.
EXACT_SLOT_SECONDS = 60
JOINT_SECONDS = 300


def plan_slots(
    method: str, problem: Problem, *, time_limit: float | None = None, tighten_seconds: float = 0
) -> Iterator[SlotPlan]:
    """Plan every slot in turn. Times are per solve: per slot, but in all for `multi-period`.

    Only `one-step` tightens: the other solvers go on until their gap closes or time is up. As in
    the operator, no method is shown the demand that reaches nothing, which is simply unserved.
    """
    servable = replace(problem, demand=problem.network.servable(problem.demand))
    plans = _plan_slots(method, servable, time_limit, tighten_seconds)
    for plan, unreached in zip(plans, servable.demand < problem.demand, strict=True):
        rest = plan.placement.cloud_share + unreached
        yield replace(plan, placement=replace(plan.placement, cloud_share=rest))


def _plan_slots(
    method: str, problem: Problem, time_limit: float | None, tighten_seconds: float
) -> Iterator[SlotPlan]:
    match method:
        case "one-step":
            from edgewatt.planning import one_step

            yield from one_step.plan_slots(
                problem, time_limit=time_limit, tighten_seconds=tighten_seconds
            )
        case "one-step-exact":
            from edgewatt.planning import exact

            yield from exact.plan_slots(problem, time_limit=time_limit or EXACT_SLOT_SECONDS)
        case "multi-period":
            from edgewatt.planning import exact

            yield from exact.plan_jointly(problem, time_limit=time_limit or JOINT_SECONDS)
        case "greedy-capacity" | "greedy-latency":
            from edgewatt.planning import greedy

            choose = greedy.by_capacity if method == "greedy-capacity" else greedy.by_latency
            yield from greedy.plan_slots(problem, choose)
        case _:
            raise ValueError(f"unknown method {method!r}")


def caveats(method: str, problem: Problem) -> list[str]:
    """What `method` does not honour of `problem`, as sentences for the user."""
    policy, notes = problem.policy, []
    if method.startswith("greedy"):
        notes.append(
            f"{method} is a baseline, not a plan to apply: it ignores minReplicas and "
            "limits.modelMemory."
        )
        limited = policy.max_off_per_slot is not None or policy.look_ahead_slots > 0
        if (
            limited
            or policy.survive_node_loss
            or max(policy.min_on_slots, policy.min_off_slots) > 1
        ):
            notes.append(f"{method} ignores the stability settings.")
    if method == "multi-period" and policy.survive_node_loss:
        notes.append(f"{method} ignores stability.surviveNodeLoss.")
    return notes
