"""A real gateway follows the HTTPRoutes, under steady load, while the placement changes."""

import time
from collections import Counter

from tests import plans
from tests.cluster.isolation import in_network_namespace
from tests.cluster.processes import eventually
from tests.integration.support import traffic
from tests.plans import MODEL, NODES, STATION

SLOT = 10
LOADS = (0.5, 1.5, 2.5, 1.25, 0.5, 0.5, 2.25, 0.5, 1.75, 2.5, 1.5, 0.5, 0.5)
NEW_IMAGE, NEW_IMAGE_SLOT = "example.invalid/server:2", 8
# Traefik applies a change within two seconds, so a slot's split is measured after that.
SETTLING = 4
SAMPLE, TOLERANCE = 300, 0.03
# `reader` has no forecast demand at all, and must be served all the same.
REQUESTS = [(STATION, MODEL)] * 7 + [("pier", "reader")]


def _models(**fields):
    return [plans.model(n, pod_annotations=traffic.SERVED, **fields) for n in (MODEL, "reader")]


@in_network_namespace
def test_no_request_fails_and_the_split_follows_the_plan(site, safety, metal3, clock, gateway):
    metal3.add(*NODES)
    site.start_operator(command=clock.command)
    spec = plans.spec(0, slot=SLOT, models=_models(), stations=[STATION, "pier"], **plans.POWER_OFF)
    spec["forecast"] = plans.forecast(LOADS[0], slot=SLOT, start=clock.began)
    with traffic.back_ends(site):
        site.apply(spec)
        site.wait_for("Ready")
        eventually(lambda: metal3.off() == {"market", "stadium"})
        with traffic.steady_load(gateway, REQUESTS, per_second=80) as answers:
            errors = _go_through_the_slots(site, clock, answers)

    failed = [answer for answer in answers if answer.failure]
    assert [(round(a.sent_at - answers[0].sent_at, 1), a.model, a.failure) for a in failed] == []
    assert {answer.image for answer in answers[-100:]} == {NEW_IMAGE}
    assert ("stadium", False) in metal3.switched
    assert ("stadium", True) in metal3.switched

    print(
        f"{len(answers)} requests over {len(LOADS) - 1} slot changes, {len(failed)} failed; "
        f"the split was within {max(errors):.1%} of the plan"
    )
    assert max(errors) <= TOLERANCE, errors


def _go_through_the_slots(site, clock, answers):
    """Each slot's error. The clock waits at a slot's end, and so prolongs no timely drain."""
    site.edit(forecast=plans.forecast(*LOADS, slot=SLOT, start=clock.began))
    errors = []
    for index, load in enumerate(LOADS):
        begins = clock.began + index * SLOT
        if index == NEW_IMAGE_SLOT:
            clock.run_until(begins + 1)
            site.edit(models=_models(image=NEW_IMAGE))
        clock.run_until(begins + SETTLING)
        clock.allow(begins + SLOT - 0.5)

        def follows(load=load):
            error = _split_error(answers, load)
            assert error <= TOLERANCE, f"the split is {error:.1%} off for a load of {load}"
            return error

        errors.append(eventually(follows))
    return errors


def _split_error(answers, load):
    """How far any node's share of the next requests is from the best plan's."""
    since, known = time.time(), len(answers)

    def sample():
        fresh = [a for a in answers[known:] if a.model == MODEL and a.sent_at >= since]
        assert len(fresh) >= SAMPLE
        return Counter(answer.edge_node for answer in fresh)

    served = eventually(sample)
    planned = {name: min(max(load - rank, 0), 1) / load for rank, name in enumerate(NODES)}
    return max(abs(served[name] / served.total() - planned[name]) for name in NODES)
