"""What Prometheus does to a predicted plan: it misreads, goes away, or has no series yet."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from edgewatt.api.spec import Forecast, PrometheusForecast
from edgewatt.core.solves import Solution
from edgewatt.core.terms import CLOUD
from edgewatt.forecast.live import Prediction
from edgewatt.forecast.outlook import Outlook
from edgewatt.simulation.operator import real_planner
from tests.histories import truth
from tests.histories.scenario import BOOT_SECONDS, EPOCH, START_SECONDS


def misread_a_model(history):
    """A fault. For a minute its live demand is far out, or its spare is."""
    if (tenant := history.tenant) and tenant.forecast:
        random, model = history.random, history.some_model()
        change = random.choice([_live_times, _spare_times])(model, random.choice([0, 100, 1000]))
        with _read_as(history.world, tenant, change):
            history.world.run(60)


def outlives_no_evidence(history):
    """A rule at rest. There is vast spare, then a false reading, and then Prometheus goes away."""
    world, tenant = history.world, history.tenant
    with _read_as(world, tenant, _spare_times(history.some_model(), 100)):
        world.run(10)
    with _read_as(world, tenant, _live_times(history.some_model(), 100)):
        world.run(10)
    with _read_as(world, tenant, lambda _, whole: replace(whole, healthy=False, live=None)):
        world.run_until(world.slot_begins(world.slot + 2) + 60)
        forecast = tenant.forecast(tenant.spec).outlook(world.slot, 1).demand[0]
        planned = world.solved[tenant.key, world.slot][0].demand[0]
        assert np.array_equal(planned, forecast), "a surge lasts as long as an outage"


def starts_with_no_series(history):
    """A rule for a plan that has served and is gone. It comes again, and is to be predicted."""
    world, forecast = history.world, Forecast(prometheus=PrometheusForecast(query="rps"))
    spec = history.draft.spec().model_copy(update={"forecast": forecast})
    tenant = world.simulation.apply(spec, history.key)
    if reason := history.random.choice(["NoData", "SourceUnavailable", None]):
        nothing = Prediction(EPOCH, reason, 0, Outlook(None, reason, "Nothing.", False))
        tenant.forecast = lambda _: nothing
    # The other rules read the demand from the spec, which has none.
    world.simulation.run_until(world.now + 2 * (BOOT_SECONDS + 3 * START_SECONDS))
    for model in spec.models:
        routed = tenant.gateway.in_effect.by_path(("quay", model.name))
        serving = sum(pair.model == model.name for pair in truth.listed(tenant))
        idle = [m for m in world.machines if truth.could_run(world, spec, model, m)]
        idle = [m for m in idle if (model.name, m.edge_node) not in truth.running(tenant)]
        assert serving >= model.min_replicas or not idle, f"{model.name} waits for its own series"
        assert routed or not serving, f"{model.name} has no route"
    tenant.deleting = True
    world.simulation.run_until(world.now + 4 * BOOT_SECONDS)


def _times(spec, model, factor):
    return np.array([factor if each.name == model else 1 for each in spec.models])


def _live_times(model, factor):
    return lambda spec, whole: replace(whole, live=whole.live * _times(spec, model, factor))


def _spare_times(model, factor):
    def change(spec, whole):
        totals = whole.demand.sum(axis=1)
        demand = whole.demand * _times(spec, model, max(factor, 3))
        return replace(whole, demand=demand, ranks=np.stack([totals, totals], axis=1))

    return change


@contextmanager
def _read_as(world, tenant, change):
    """Meanwhile every placement is held against the one for the true demand alone."""
    true, planner = tenant.forecast, world.planner

    def forecast(spec):
        prediction = true(spec)
        whole = change(spec, prediction.whole)
        # Spare is otherwise planned for until its slot ends, which the rules at rest do not expect.
        version = prediction.version if whole.ranks is None else (prediction.version, "spare")
        return replace(prediction, whole=whole, version=version)

    def plan(solve):
        answer, loop = planner(solve), world.loop(tenant)
        ours = loop and loop.plan and loop.plan.network.rate is solve.attempts[0].network.rate
        if ours and world.plans_well and isinstance(answer, Solution):
            demand = true(loop.plan.spec).outlook(solve.slot, len(solve.demand)).demand
            _real_comes_first(solve, answer, demand)
        return answer

    tenant.forecast, world.planner = forecast, plan
    try:
        yield
    finally:
        tenant.forecast, world.planner = true, planner


def _real_comes_first(solve, answer, demand):
    if np.array_equal(demand[0], solve.demand[0]):
        return
    alone = real_planner(replace(solve, demand=demand, ranks=(demand[0], demand[0])))
    if not isinstance(alone, Solution) or alone.falls_short:
        return
    network = solve.attempts[0].network
    for s, model in enumerate(network.models):
        room = sum(
            rate * (1 - answer.desired.shares[route].get(CLOUD, 0))
            for route, rate in answer.desired.rates.items()
            if route[1] == model
        )
        real = demand[0, :, s].sum() / network.slot_seconds
        assert solve.cloud_ready[s] or room > 0.99 * real, (
            f"{model} has lost its room to another's spare, or to a false reading"
        )
