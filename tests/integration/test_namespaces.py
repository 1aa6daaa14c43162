"""A watched namespace that is deleted or forbidden stops no other, and hangs no deletion."""

import pytest
import requests

from tests import plans
from tests.cluster.api import Api, is_ready
from tests.cluster.processes import eventually
from tests.integration.support.views import had_its_chance, marked, route_shares, settles
from tests.plans import MODEL, NODES, STATION

THEIRS = ("north", "south")


@pytest.fixture
def team(site):
    """A second tenant's namespace."""
    site.add_namespace(name := f"{site.name}-team")
    site.add_nodes(*NODES[:2], *THEIRS)
    return site.cluster.api(name)


def _start_both(site, team, **rbac):
    site.install(watchNamespaces=[site.name, team.namespace], rbac=rbac)
    operator = site.start_operator()
    site.apply(plans.spec(1.5, nodes=NODES[:2]))
    _serve_the_team(site, team)
    settles(site, "harbor", "market")
    return operator


def _serve_the_team(site, team):
    site.apply(plans.spec(0.5, nodes=THEIRS), namespace=team.namespace)
    eventually(lambda: is_ready(team.get("placementplans", "plan")))
    eventually(lambda: site.cordoned() == {"south"})


def _forbid(team):
    for binding in team.list("rolebindings"):
        team.delete("rolebindings", binding["metadata"]["name"])


def _weights_follow_a_lost_node(site):
    site.api.delete("nodes", site.node_name("harbor"))
    eventually(lambda: route_shares(site) == {(STATION, MODEL): {"market": 1}})


@pytest.mark.parametrize("restart", [False, True])
def test_a_deleted_namespace_goes_gives_back_its_nodes_and_may_return(site, team, restart):
    operator = _start_both(site, team)
    if restart:
        assert operator.terminate() == 0
    _forbid(team)  # which the namespace's deletion may do first
    team.delete("namespaces", team.namespace)
    if restart:
        site.start_operator()
    eventually(lambda: team.get("namespaces", team.namespace) is None)
    eventually(lambda: site.cordoned() == marked(site) == set())
    _weights_follow_a_lost_node(site)

    site.add_namespace(team.namespace)
    site.installation.grant()
    _serve_the_team(site, team)


@pytest.mark.parametrize("finalize", [True, False])
def test_a_forbidden_namespace_keeps_its_nodes_and_is_taken_up_again(site, team, finalize):
    assert _start_both(site, team, finalizePlans=finalize).terminate() == 0
    _forbid(team)
    operator = site.start_operator()
    _weights_follow_a_lost_node(site)
    if not finalize:  # or else its plan is seen, and never reconciled
        had_its_chance(site, operator)
    assert site.cordoned() == {"south"}
    assert operator.get("/healthz").ok

    site.installation.grant()
    site.apply(plans.spec(1.5, nodes=THEIRS), namespace=team.namespace)
    eventually(lambda: sum(map(is_ready, team.list("pods"))) == 2)


def test_with_roles_alone_a_deleted_namespace_still_gives_back_its_nodes(site, team):
    assert _start_both(site, team, finalizePlans=False).terminate() == 0
    _forbid(team)
    team.delete("namespaces", team.namespace)
    site.start_operator()
    eventually(lambda: site.cordoned() == marked(site) == set())
    _weights_follow_a_lost_node(site)


def test_the_account_cannot_change_a_plan_that_it_does_not_watch(site, team):
    site.install()
    site.apply(plans.spec(0.5), namespace=team.namespace)
    account = Api(site.installation.kubeconfig("account"), team.namespace)

    def refused():
        try:
            account.patch("placementplans", "plan", {"metadata": {"labels": {"a": "b"}}})
        except requests.HTTPError as error:
            return "does not watch that namespace" in str(error)
        return False

    eventually(refused)


def test_a_namespace_does_not_wait_for_a_node_that_cannot_be_given_back_yet(site, team, proxy):
    site.install(watchNamespaces=[team.namespace])
    site.start_operator(server=proxy.address)
    _serve_the_team(site, team)
    proxy.refuse = lambda call: 403 if call.is_write and "/nodes/" in call.path else None
    team.delete("namespaces", team.namespace)
    eventually(lambda: team.get("namespaces", team.namespace) is None)
    proxy.refuse = lambda call: None
    eventually(lambda: site.cordoned() == marked(site) == set())
