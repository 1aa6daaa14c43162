"""Traefik reads the operator's HTTPRoutes, under steady load, while the placement changes."""

import asyncio
import time
from collections import Counter

import aiohttp

from tests.cluster.isolation import in_network_namespace
from tests.integration.support import plans, traffic
from tests.integration.support.plans import MODEL, NODES, STATION

SLOT = 10
LOADS = (0.5, 1.5, 2.5, 1.25, 0.5, 0.5, 2.25, 0.5, 1.75, 2.5, 1.5, 0.5, 0.5)
NEW_IMAGE, NEW_IMAGE_SLOT = "example.invalid/server:2", 8
# Traefik applies a change within two seconds, so a slot's split is measured after that.
SETTLING = 4
# `reader` has no forecast demand at all, and must be served all the same.
REQUESTS = [(STATION, MODEL)] * 7 + [("pier", "reader")]


def _models(**fields):
    return [plans.model(n, pod_annotations=traffic.SERVED, **fields) for n in (MODEL, "reader")]


@in_network_namespace
def test_no_request_fails_and_the_split_follows_the_plan(site, safety, metal3):
    metal3.add(*NODES)
    site.start_operator()
    traefik, gateway = traffic.start_traefik(site)
    try:
        start, answers = asyncio.run(_drive(site, gateway))
    finally:
        traefik.kill()

    failed = [answer for answer in answers if answer.failure]
    assert [(round(a.sent_at - start, 1), a.model, a.failure) for a in failed] == []
    assert {answer.image for answer in answers[-100:]} == {NEW_IMAGE}
    assert ("stadium", False) in metal3.switched
    assert ("stadium", True) in metal3.switched

    errors = [_split_error(answers, start + k * SLOT, load) for k, load in enumerate(LOADS)]
    print(
        f"{len(answers)} requests over {len(LOADS) - 1} slot changes, {len(failed)} failed; "
        f"the split was within {max(errors):.1%} of the plan"
    )
    assert max(errors) <= 0.03, errors


async def _drive(site, gateway):
    back_ends = asyncio.create_task(traffic.serve_pods(site))
    spec = plans.spec(0, slot=SLOT, models=_models(), stations=[STATION, "pier"], **plans.POWER_OFF)
    await asyncio.to_thread(site.apply, spec | {"forecast": plans.forecast(LOADS[0], slot=SLOT)})
    await asyncio.to_thread(site.wait_for, "Ready")
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=30)) as session:
        async with asyncio.timeout(60):
            for request in set(REQUESTS):
                while (await traffic.send(session, gateway, *request)).failure:  # noqa: ASYNC110
                    await asyncio.sleep(0.2)

        start = int(time.time())
        await asyncio.to_thread(site.edit, forecast=plans.forecast(*LOADS, slot=SLOT, start=start))
        load = asyncio.create_task(
            traffic.steady_load(session, gateway, REQUESTS, 80, until=start + len(LOADS) * SLOT)
        )
        await asyncio.sleep(start + (NEW_IMAGE_SLOT + 0.1) * SLOT - time.time())
        await asyncio.to_thread(site.edit, models=_models(image=NEW_IMAGE))
        answers = await load
    assert back_ends.cancel(), back_ends.exception()
    return start, answers


def _split_error(answers, begins, load):
    """How far the measured share of any node is from the best plan's, in one slot."""
    served = Counter(
        answer.edge_node
        for answer in answers
        if answer.model == MODEL and begins + SETTLING <= answer.sent_at < begins + SLOT - 0.5
    )
    assert served.total() >= 200
    planned = {name: min(max(load - rank, 0), 1) / load for rank, name in enumerate(NODES)}
    return max(abs(served[name] / served.total() - planned[name]) for name in NODES)
