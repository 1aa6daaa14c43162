"""A machine's EdgeNode is the administrator's, and outlives what happens to its Node."""

import pytest
import requests
import yaml

from tests import plans
from tests.cluster.base import ROOT
from tests.cluster.processes import eventually
from tests.integration.support.machines import JobMachines, as_annotations
from tests.integration.support.views import (
    delete_plan,
    had_its_chance,
    keys_of,
    machine_is,
    marked,
    node_is,
    pod_ids,
    set_load,
    settles,
)
from tests.plans import NODES

TWO = NODES[:2]
EXAMPLES = ROOT / "examples/power"


def _label(site, edge_node, value):
    site.patch_node(edge_node, metadata={"labels": {site.node_label: value}})


def test_nothing_on_a_node_steers_a_credential_or_another_machines_power(site, bmc):
    bmc.add("harbor", "market")
    site.add_nodes("rogue")
    # The BMC has a system that no EdgeNode names, and the Node asks for that one from the start.
    notes = as_annotations(bmc.mock.driver("stadium"))
    site.patch_node("rogue", metadata={"annotations": notes})
    operator = site.start_operator()
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=[*TWO, "rogue"], idleNodes=None)))
    settles(site, "harbor", cordoned=[])

    assert operator.terminate() == 0
    operator = site.start_operator()
    # Then it takes the name of another machine, whose own Node is given a new one.
    _label(site, "market", "quay")
    _label(site, "rogue", "market")
    site.apply(plans.first_is_best(plans.spec(0.5, nodes=TWO, **plans.POWER_OFF)))
    assert "has no spec.power" in node_is(site, "market", "Idle", "PowerDriverError")["message"]
    had_its_chance(site, operator)
    assert bmc.mock.resets == []


def test_a_renamed_machine_stays_on_under_its_replica_and_keeps_its_driver(site, metal3, safety):
    metal3.add(*TWO)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=TWO, **plans.POWER_OFF))
    settles(site, "harbor")
    machine_is(site, "market", "Off")
    (pod,) = pod_ids(site).values()

    # The new replica is held, so that the old one is the only one that serves.
    _label(site, "harbor", "quay")
    held = plans.model(pod_annotations={"held": "true"})
    site.apply(plans.spec(0.5, nodes=["market", "quay"], models=[held], **plans.POWER_OFF))
    eventually(lambda: len(site.pods()) == 2)
    had_its_chance(site, operator)
    assert pod in pod_ids(site).values()
    assert ("harbor", False) not in metal3.switched

    site.apply(plans.first_is_best(plans.spec(0.5, nodes=["market", "quay"], **plans.POWER_OFF)))
    settles(site, "market")
    node_is(site, "quay", "Off")


def test_a_machine_whose_node_is_deleted_while_it_sleeps_is_woken(site, metal3):
    metal3.add(*TWO)
    operator = site.start_operator()
    site.apply(plans.spec(0.5, nodes=TWO, **plans.POWER_OFF))
    eventually(lambda: metal3.off() == {"market"})
    site.api.delete("nodes", site.node_name("market"))
    assert operator.terminate() == 0
    had_its_chance(site, site.start_operator())
    node_is(site, "market", "Off")

    set_load(site, 1.5)
    settles(site, *TWO, cordoned=[])
    assert metal3.switched == [("market", False), ("market", True)]


def test_a_sleep_is_limited_and_told_of_and_its_edge_node_cannot_strand_it(site, metal3):
    own = {"remediation.medik8s.io/exclude-from-remediation": "true"}
    metal3.add(*NODES, labels=own)
    operator = site.start_operator()
    site.apply(plans.first_is_best(plans.spec(0.5, **plans.POWER_OFF)))
    for name in NODES[1:]:
        machine_is(site, name, "Off", "NotNeeded")
    asleep = operator.scrape().by("node", "machine_asleep")
    assert asleep == {site.node_name(name): name != "harbor" for name in NODES}

    site.api.patch("edgenodes", site.node_name("market"), {"spec": {"maxSleepTime": "1s"}})
    machine_is(site, "market", "Idle", "MaxSleepTime")
    assert keys_of(site.node("market")) == keys_of(site.node("harbor")) >= own.keys()

    with pytest.raises(requests.HTTPError, match="cannot be removed while the machine sleeps"):
        site.api.patch("edgenodes", site.node_name("stadium"), {"spec": {"power": None}})
    site.api.delete("edgenodes", site.node_name("stadium"))
    eventually(lambda: site.api.get("edgenodes", site.node_name("stadium")) is None)
    eventually(lambda: metal3.off() == site.cordoned() == set())
    machine_is(site, "stadium", "Idle", "PowerDriverError")


def test_the_administrators_jobs_stop_and_start_a_machine(site, safety):
    site.add_nodes("harbor")
    with JobMachines(site, EXAMPLES / "ipmi.yaml") as machines:
        machines.add("market")
        operator = site.start_operator()
        site.apply(plans.first_is_best(plans.spec(0.5, nodes=TWO, **plans.POWER_OFF)))
        eventually(lambda: machines.off() == {"market"})
        assert operator.terminate() == 0
        site.start_operator()
        node_is(site, "market", "Off")
        set_load(site, 1.5)
        settles(site, *TWO, cordoned=[])

        stop, start = (pod["spec"]["containers"][0] for pod in machines.pods)
        assert (stop["command"][-1], start["command"][-1]) == ("soft", "on")
        variables = {"BMC": "bmc.market.example", "NODE_NAME": site.node_name("market")}
        assert {each["name"]: each["value"] for each in start["env"]} == variables

        machines.failing = True
        spec = plans.first_is_best(plans.spec(0.5, nodes=TWO, **plans.POWER_OFF))
        for node in spec["edgeNodes"]:
            node["bootTime"] = "15s"
        site.apply(spec)
        assert "failed" in node_is(site, "market", "Idle", "PowerDriverError")["message"]
        delete_plan(site)
    assert marked(site) == set()


def test_without_the_right_to_edge_nodes_models_are_served_and_status_says_why(site, metal3):
    metal3.add(*TWO)
    site.installation.revoke("edgenodes", "list", "watch", "create", "patch")
    site.start_operator()
    site.apply(plans.spec(0.5, nodes=TWO, **plans.POWER_OFF))
    settles(site, "harbor", cordoned=[])
    assert (
        "EdgeNodes cannot be read" in node_is(site, "market", "Idle", "PowerDriverError")["message"]
    )
    delete_plan(site)


@pytest.mark.parametrize("example", ["redfish", "wake-on-lan"])
def test_an_example_is_admitted(site, example):
    text = (EXAMPLES / f"{example}.yaml").read_text().replace("edgewatt-power", site.name)
    items = list(yaml.safe_load_all(text))
    # An EdgeNode has no namespace, and another test's may have the same name.
    for item in (each for each in items if each["kind"] == "EdgeNode"):
        item["metadata"]["name"] = site.node_name(item["metadata"]["name"])
    apply = ("apply", "--server-side", "--dry-run=server", "-f", "-")
    assert "edgenode" in site.cluster.kubectl(*apply, input=yaml.safe_dump_all(items)).stdout
