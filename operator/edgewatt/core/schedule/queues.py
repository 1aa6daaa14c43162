"""Lowers the capacity of a model whose requests queue although the plan sees room for them."""

from dataclasses import replace

from edgewatt.core.assessed import Assessed
from edgewatt.core.corrections import Correction, Corrections, Queue
from edgewatt.core.desired import rates_of
from edgewatt.core.plan import Plan
from edgewatt.core.terms import Shares
from edgewatt.core.timers import Timers
from edgewatt.core.traffic import Traffic
from edgewatt.forecast.outlook import Forecast, Outlook

# Requests vary fourfold in size. No factor is over 1, or a query that reads 0 would starve a model.
LEAST_FACTOR = 0.25
_LARGEST_STEP = 0.5
_SHORT_QUEUE = 2  # requests for each replica
_FULL = 0.95  # The plan sees no room in compute that is this busy.
_DRAINING = 0.98  # A queue that is down to this is a backlog, which the replicas are clearing.


def queueing(assessed: Assessed, outlook: Outlook) -> dict[str, Queue]:
    """The models with more than a few requests that wait, if there is live demand to explain it."""
    found = {}
    for model, waiting in outlook.queues.waiting.items() if outlook.live is not None else ():
        replicas = sum(count for pair, count in assessed.ready.items() if pair.model == model)
        if waiting > _SHORT_QUEUE * replicas > 0 and not assessed.frozen:
            found[model] = Queue(waiting, replicas)
    return found


def corrected(
    before: Corrections,
    plan: Plan,
    assessed: Assessed,
    shares: Shares,
    forecast: Forecast,
    slot: int,
    timers: Timers,
) -> Corrections:
    """`shares` are those that are published."""
    if plan.preview or not plan.spec.watches_queues:
        return Corrections()
    before = _still_valid(before, plan, slot)
    outlook = before.applied(forecast, plan.network.models).outlook(slot, 1)
    lowered, queues = dict(before.lowered), {}
    for model, now in queueing(assessed, outlook).items():
        then, key = before.queues.get(model, now), ("queueing", model)
        queues[model] = then
        if then.replicas != now.replicas:
            timers.restart(key)
            queues[model] = now._replace(has_lowered=then.has_lowered)
        if not timers.has_lasted(key, plan.timing.queueing):
            continue
        growth = (now.waiting - then.waiting) / (timers.now - timers.since(key))
        timers.restart(key)
        timers.alarms.append(timers.now + plan.timing.queueing)
        was = before.factor(model, slot)
        part = _part_served(plan, assessed, shares, outlook, model, growth / was)
        factor = max(was * part, LEAST_FACTOR) if now.waiting >= _DRAINING * then.waiting else was
        if factor < was:
            relapsed = model in lowered and (lowered[model].relapsed or not then.has_lowered)
            lowered[model] = Correction(factor, slot, relapsed, _figures(plan, model))
        queues[model] = now._replace(has_lowered=then.has_lowered or factor < was)
    return Corrections(lowered, queues, before.revision + (lowered != before.lowered))


def _part_served(
    plan: Plan, assessed: Assessed, shares: Shares, outlook: Outlook, model: str, growth: float
) -> float:
    """The part of the capacity now counted on that its replicas turn out to have.

    They can do no more than they are sent, less the `growth` of their queue in a second.
    """
    if outlook.live is None or outlook.demand is None:
        return 1
    traffic = Traffic(plan, rates_of(plan.network, outlook.live), shares, assessed.ready)
    use = max(traffic.pressure(pair) for pair in assessed.ready if pair.model == model)
    if not 0 < use < _FULL:
        return 1
    return max(use * (1 - max(growth, 0) / traffic.rate_of.get(model, float("inf"))), _LARGEST_STEP)


def _still_valid(corrections: Corrections, plan: Plan, slot: int) -> Corrections:
    """A correction ends when it has worn off, or when its model has been measured again."""
    lowered = {
        model: each._replace(figures=figures)
        for model, each in corrections.lowered.items()
        if model in plan.needs and each.at(slot) < 1
        if each.figures in (None, figures := _figures(plan, model))
    }
    return replace(corrections, lowered=lowered)


def _figures(plan: Plan, name: str) -> object:
    """With what the numbers of its slots rest on."""
    spec = plan.spec
    model = spec.models[plan.network.model_indexes[name]]
    rates = [entry.requests_per_second for entry in model.capacity or ()]
    return rates, model.gop_per_request, spec.slot_seconds, spec.forecast.start
