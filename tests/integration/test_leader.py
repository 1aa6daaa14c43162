"""Two replicas: one leads, and the other takes over when it must."""

import time

from tests import plans
from tests.cluster.processes import eventually, is_running
from tests.integration.support.views import set_load, settles, solver_processes
from tests.plans import NODES

# A leader has a fraction of this to renew the Lease, or to hand it back.
LEASE_SECONDS = 30


def _leads(operator):
    return operator.scrape().value("leader") == 1


def test_a_standby_writes_nothing_and_takes_over_from_a_killed_leader(site, safety, proxy):
    site.add_nodes(*NODES)
    site.install(leaseSeconds=LEASE_SECONDS)
    leader = site.start_operator()
    eventually(lambda: _leads(leader))
    standby = site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5))
    settles(site, "harbor", cordoned=["market", "stadium"])
    assert proxy.calls
    assert not proxy.writes()
    assert not _leads(standby)
    assert not standby.scrape().select("nodes_on"), "a sum over replicas would count twice"

    solvers = solver_processes(leader)
    assert solvers
    leader.kill()
    set_load(site, 1.5)
    settles(site, "harbor", "market", cordoned=["stadium"])
    assert _leads(standby)
    eventually(lambda: not any(map(is_running, solvers)))

    # One that is asked to stop hands the Lease back, so that nobody has to wait for it.
    assert standby.terminate() == 0
    lease = site.cluster.api(site.operator_namespace).get("leases", "edgewatt")
    assert not lease["spec"].get("holderIdentity")


def test_a_leader_that_is_cut_off_stops_before_the_standby_starts(site, safety, proxy):
    site.add_nodes(*NODES)
    site.install(leaseSeconds=LEASE_SECONDS)
    old = site.start_operator(server=proxy.address)
    site.apply(plans.spec(1.5))
    settles(site, "harbor", "market", cordoned=["stadium"])
    new = site.start_operator()

    proxy.cut = True
    set_load(site, 0.5)
    eventually(lambda: _leads(new))
    took_over = time.time()
    assert not _leads(old)
    settles(site, "harbor", cordoned=["market", "stadium"])

    # Back in touch, it stands by. It can lead again, and from what it then finds.
    proxy.cut = False
    eventually(lambda: "standing by" in old.log)
    assert [call for call in proxy.writes(took_over) if "/leases" not in call.path] == []
    assert new.terminate() == 0
    set_load(site, 2.5)
    settles(site, *NODES, cordoned=[])
