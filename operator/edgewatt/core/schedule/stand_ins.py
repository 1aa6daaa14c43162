"""Replicas beyond the placement, for a model that it no longer serves. No solver is needed."""

import math
from collections import defaultdict
from dataclasses import replace

from edgewatt.core.assessed import Assessed, Model
from edgewatt.core.desired import Desired
from edgewatt.core.rollout.room import Room
from edgewatt.core.terms import CLOUD, Pair, Route, Why
from edgewatt.core.traffic import TOLERANCE, Traffic

_STANDS_IN = Why("StandIn", "a model was short of replicas, and there is no new placement")


def with_stand_ins(held: Desired, assessed: Assessed, traffic: Traffic, anew: bool) -> Desired:
    """For a placement that is held: replace what it has lost, and add what demand now needs.

    With `anew`, models that it does not have at all are placed too.
    """
    planned, serving = _by_model(held.pairs), _by_model(assessed.serving)
    loads = [(pair.node, replica.lasting) for pair, replica in assessed.replicas.items()]
    loads += [
        (pair.node, assessed.models[pair.model].needs[pair.node])
        for pair in held.pairs - assessed.running
        if assessed.may_start(pair)
    ]
    limit = traffic.plan.spec.limits.compute * TOLERANCE
    room, desired = Room(assessed, loads), held
    for name, model in sorted(assessed.models.items(), key=lambda each: each[0] in planned):
        count = len(planned[name]) or model.floor * anew
        sound = {pair for pair in planned[name] if _is_sound(pair, assessed)}
        pairs = set(sound)
        while count and not _suffice(pairs, count, model, traffic):
            if (pair := _best_place(model, pairs, assessed, room)) is None:
                break
            pairs.add(pair)
            if pair not in assessed.running:
                room.take(pair.node, model.needs[pair.node])
        uneven = any(traffic.utilization(pair.node) > limit for pair in sound)
        if pairs != sound or uneven:
            # One that could not be replaced may yet come back, or is serving all the same.
            if not _suffice(pairs, count, model, traffic):
                pairs |= planned[name] | {p for p in serving[name] if p in traffic.plan}
            desired = _with_model(desired, model, pairs, assessed, traffic)
    return desired


def with_retries(desired: Desired, assessed: Assessed, traffic: Traffic) -> Desired:
    """Failed pairs are tried all at once for a model that has nothing better to wait for.

    Those that are being tried go on for as long as the model is short.
    """
    limit, retries = traffic.plan.spec.limits.compute, set()
    planned, serving = _by_model(desired.pairs), _by_model(assessed.serving)
    for name, avoided in _by_model(assessed.avoided).items():
        if assessed.models[name].cloud_ready:
            continue
        failed = avoided - desired.pairs
        hopeful = [pair.node for pair in planned[name] if _is_sound(pair, assessed)]
        hopeful += [pair.node for pair in planned[name] & serving[name] & assessed.avoided]
        short = not traffic.carries(name, (pair.node for pair in serving[name]), limit)
        if planned[name] and not traffic.carries(name, hopeful, limit):
            retries |= failed
            if short and (avoided & desired.pairs) - assessed.serving:
                retries |= _untried(assessed.models[name], desired, assessed)
        elif short:
            retries |= failed & assessed.running
    return replace(desired, retries=frozenset(filter(assessed.may_start, retries)))


def _untried(model: Model, desired: Desired, assessed: Assessed) -> set[Pair]:
    """One more place, for a model that the planner could only put back where it had failed."""
    extra = {pair for pair in assessed.running - desired.pairs if pair.model == model.name}
    if any(_is_sound(pair, assessed) and pair not in assessed.serving for pair in extra):
        return set()
    room = Room(assessed, [(pair.node, each.held) for pair, each in assessed.replicas.items()])
    place = _best_place(model, extra.union(desired.pairs), assessed, room)
    return {place} if place else set()


def _by_model(pairs: frozenset[Pair]) -> defaultdict[str, set[Pair]]:
    found = defaultdict(set)
    for pair in pairs:
        found[pair.model].add(pair)
    return found


def _is_sound(pair: Pair, assessed: Assessed) -> bool:
    return assessed.may_stay(pair) and pair not in assessed.avoided


def _suffice(pairs: set[Pair], count: int, model: Model, traffic: Traffic) -> bool:
    nodes, limit = (pair.node for pair in pairs), traffic.plan.spec.limits.compute
    return len(pairs) >= count and (model.cloud_ready or traffic.carries(model.name, nodes, limit))


def _best_place(model: Model, taken: set[Pair], assessed: Assessed, room: Room) -> Pair | None:
    """Where a replica would serve soonest."""
    places = [
        (
            pair not in assessed.running,
            node.marks.power == "Off",
            node.start_delay,
            not node.open,
            pair,
        )
        for node in assessed.nodes.values()
        if (pair := Pair(model.name, node.name)) not in taken and _is_sound(pair, assessed)
        if pair in assessed.running or room.fits(node.name, model.needs[node.name])
    ]
    return min(places)[-1] if places else None


def _with_model(
    desired: Desired, model: Model, pairs: set[Pair], assessed: Assessed, traffic: Traffic
) -> Desired:
    """Each station's requests are spread over the replicas that it reaches, by their compute."""
    plan, shares = traffic.plan, dict[Route, dict[str, float]]()
    nodes = sorted(p.node for p in pairs if _is_sound(p, assessed) or p in assessed.serving)
    for station, latency in plan.latency_ms.items():
        sizes = {n: plan.gops_of(n) for n in nodes if math.isfinite(latency.get(n, 0))}
        cloud = desired.shares.get((station, model.name), {}).get(CLOUD, 0) * model.cloud_ready
        split = {node: (1 - cloud) * size / sum(sizes.values()) for node, size in sizes.items()}
        shares[station, model.name] = split | ({CLOUD: cloud} if cloud else {})
    return replace(
        desired,
        pairs=frozenset({pair for pair in desired.pairs if pair.model != model.name} | pairs),
        nodes_on=desired.nodes_on.union(nodes),
        shares={**desired.shares, **shares},
        reasons=dict.fromkeys(set(nodes) - desired.nodes_on, _STANDS_IN) | dict(desired.reasons),
    )
