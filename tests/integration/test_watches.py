"""A pass reads from watches, and still sees every write of its own."""

from collections import Counter

from tests import plans
from tests.cluster.processes import eventually
from tests.integration.support.views import had_its_chance, settles
from tests.plans import NODES

WATCHED = (
    *("nodes", "deployments", "pods", "services", "endpointslices", "httproutes", "configmaps"),
    *("poddisruptionbudgets", "resourcequotas"),
)


def _is_list(call):
    return not (call.is_write or call.is_watch) and call.path.endswith(WATCHED)


def test_a_quiet_pass_lists_nothing_and_more_nodes_take_no_more_watches(site, proxy):
    more = [f"depot-{number}" for number in range(12)]
    site.add_nodes(*NODES, *more)
    operator = site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    had_its_chance(site, operator)
    proxy.calls.clear()
    had_its_chance(site, operator)
    assert not list(filter(_is_list, proxy.calls))

    site.apply(plans.spec(0.5, nodes=[*NODES, *more]))
    eventually(lambda: len(site.status()["nodes"]) == len(NODES) + len(more))
    assert not [call.path for call in proxy.calls if call.is_watch and call.path.endswith(WATCHED)]


def test_nothing_is_written_twice_while_the_watches_are_dead_and_they_start_again(site, proxy):
    site.add_nodes(*NODES)
    stalled = set()

    def first_of_its_kind(call):
        own = call.is_watch and call.query.get("labelSelector") == "edgewatt.dev/plan"
        if own and call.path not in stalled:
            stalled.add(call.path)
            return True
        return False

    proxy.stall = first_of_its_kind
    site.start_operator(server=proxy.address)
    site.apply(plans.spec(0.5))
    settles(site, "harbor")
    assert any(path.endswith("/deployments") for path in stalled)
    writes = Counter(call.path for call in proxy.writes() if not call.is_dry_run)
    assert [count for path, count in writes.items() if "/deployments/" in path] == [1]
