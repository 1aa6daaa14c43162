"""Mock BMCs with the habits of real ones, under the real operator."""

import pytest

from tests import plans
from tests.cluster.bmc import LOCKS_AFTER
from tests.cluster.processes import eventually
from tests.cluster.site import taint
from tests.integration.support.views import had_its_chance, node_is, set_load, settles
from tests.plans import NODES

pytestmark = pytest.mark.usefixtures("safety")


def serve(site, bmc, nodes=NODES[:2]):
    bmc.add(*nodes)
    operator = site.start_operator()
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=nodes, **plans.POWER_OFF)))
    return operator


@pytest.mark.parametrize(
    ("habits", "shutdown"),
    [
        ({"seconds": 6}, "GracefulShutdown"),
        (
            {"reset_types": ("On", "ForceOff", "PushPowerButton"), "trailing_slash": True},
            "PushPowerButton",
        ),
    ],
    ids=["slow", "iLO 4"],
)
def test_a_machine_is_shut_down_and_woken_with_one_request_each(site, bmc, habits, shutdown):
    vars(bmc.mock.habits).update(habits)
    serve(site, bmc)
    node_is(site, "market", "Off")
    set_load(site, 1.5)
    settles(site, "harbor", "market")
    assert bmc.mock.resets == [("market", shutdown), ("market", "On")]


@pytest.mark.parametrize(
    ("habits", "cause", "known_beforehand"),
    [
        ({"reset_types": ("On", "ForceOff"), "action_info": True}, "offers no reset type", True),
        ({"read_only": True}, "insufficient privileges", True),
        ({"refuses_shutdown": True}, "GracefulShutdown is not supported", False),
    ],
    ids=["only by force", "a read-only account", "a refusal"],
)
def test_a_machine_that_cannot_be_shut_down_stays_usable(
    site, bmc, safety, habits, cause, known_beforehand
):
    vars(bmc.mock.habits).update(habits)
    operator = serve(site, bmc)
    assert cause in node_is(site, "market", "Idle", "PowerDriverError")["message"]
    had_its_chance(site, operator)
    set_load(site, 1.5)
    # Its power timeout is ten minutes, which is longer than any test waits.
    settles(site, "harbor", "market", cordoned=[])
    assert bmc.mock.resets == []
    taints = [taint(change.item) for change in safety.changes("nodes")]
    assert ("asleep" in taints) != known_beforehand


def test_a_wrong_password_is_tried_three_times_in_all_until_the_secret_changes(site, bmc):
    bmc.write_secret(password="wrong")
    operator = serve(site, bmc, NODES)
    for name in NODES[1:]:
        eventually(lambda name=name: "its Secret changes" in site.node_status(name)["message"])
    had_its_chance(site, operator)
    assert "credentials are invalid" in site.node_status("market")["message"]
    assert bmc.mock.bad_logins == 3 < LOCKS_AFTER

    bmc.write_secret()
    eventually(lambda: bmc.off() == {"market", "stadium"})
