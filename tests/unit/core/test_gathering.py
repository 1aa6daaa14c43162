import math

import numpy as np
import pytest

from edgewatt.api.checks import check_spec
from edgewatt.core.assessed import Assessed, Model, Replica
from edgewatt.core.desired import Desired
from edgewatt.core.plan import Grants, Plan
from edgewatt.core.rollout.gathering import may_wait_until
from edgewatt.core.terms import CLOUD, Pair
from edgewatt.core.traffic import Traffic
from tests import plans

OLD, NEW = Pair("m", "harbor"), Pair("m", "market")
STARTED, AT_ONCE = 100, -math.inf


def wait(stations, routed=("harbor",), rate=10, live=None, new=False):
    """One replica serves, which can take 100 requests a second, and another is starting."""
    raw = plans.spec(0, models=[plans.model("m")], stations=[f"s{i}" for i in range(stations)])
    plan = Plan("edge/city", 1, check_spec(raw), Grants(), None)
    replicas = {OLD: Replica(ready=1), NEW: Replica(count=1, unready_since=STARTED)}
    routed = frozenset(Pair("m", node) for node in routed)
    assessed = Assessed(STARTED, 0, {}, {"m": Model("m", 1, {}, 0, 0)}, replicas, routed=routed)
    traffic = Traffic(plan, {("s0", "m"): rate}, {("s0", "m"): {"harbor": 1}})
    return may_wait_until(assessed, Desired(frozenset([NEW]), live=live), traffic, new) - STARTED


@pytest.mark.parametrize("stations", [1, 1000])
@pytest.mark.parametrize("routed", [["harbor", "stadium"], [CLOUD], []])
def test_weights_do_not_wait_while_requests_fail(stations, routed):
    assert wait(stations, routed) == AT_ONCE


def test_a_large_plan_waits_longer_unless_a_node_may_need_relief():
    assert (wait(1), wait(1000)) == (2, 10)
    assert wait(1000, rate=101) == wait(1000, live=np.ones((1000, 1))) == 2


def test_only_a_large_plan_puts_off_its_first_weights():
    assert (wait(1, [], new=True), wait(1000, [], new=True)) == (AT_ONCE, 10)
