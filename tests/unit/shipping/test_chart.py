"""What the chart's values turn into. tests/integration/test_install.py installs the result."""

import argparse
import json

import pytest
import yaml

from edgewatt.cli import run as run_command
from tools.generate import ALERTS, DASHBOARD, NAMESPACE, render


def rendered(*settings):
    return render(*(word for setting in settings for word in ("--set", setting)))


def only(objects, kind):
    (item,) = (item for item in objects if item["kind"] == kind)
    return item


def pod_of(objects):
    return only(objects, "Deployment")["spec"]["template"]["spec"]


def flags_of(objects):
    parser = argparse.ArgumentParser()
    run_command.add_arguments(parser)
    return parser.parse_args(pod_of(objects)["containers"][0]["args"][1:])


def mounted_secrets(objects):
    """The Secret and key behind each of the container's Prometheus files, by path."""
    pod = pod_of(objects)
    folder = pod["containers"][0]["volumeMounts"][-1]["mountPath"]
    return {
        f"{folder}/{item['path']}": (source["secret"]["name"], item["key"])
        for source in pod["volumes"][-1]["projected"]["sources"]
        for item in source["secret"]["items"]
    }


def rights(objects):
    """(namespace, resource, verb); the namespace of a cluster-wide right is None."""
    return {
        (role["metadata"].get("namespace"), resource, verb)
        for role in objects
        for rule in role.get("rules", [])
        for resource in rule["resources"]
        for verb in rule["verbs"]
    }


def test_by_default_nodes_may_be_cordoned_and_no_secret_read():
    objects = rendered()
    assert (None, "nodes", "patch") in rights(objects)
    assert not [
        right for right in rights(objects) if {"secrets", "baremetalhosts", "jobs", "*"} & {*right}
    ]
    assert "anyone" in flags_of(objects).cordon_namespaces
    assert "anyone" not in flags_of(objects).power_off_namespaces


def test_there_is_no_right_to_change_an_event_or_to_block_a_plans_deletion():
    """Events are only created, and no owner reference sets blockOwnerDeletion."""
    granted = {(resource, verb) for _, resource, verb in rights(rendered())}
    assert ("events", "create") in granted
    assert not granted & {("events", "patch"), ("placementplans/finalizers", "update")}


def test_named_namespaces_without_node_writes_leave_only_reads_and_edge_nodes_cluster_wide():
    objects = rendered("watchNamespaces={a,b}", "rbac.nodeWrites=false,rbac.finalizePlans=false")
    assert {(resource, verb) for scope, resource, verb in rights(objects) if scope is None} == {
        ("namespaces", "get"),
        ("nodes", "get"),
        ("nodes", "list"),
        ("nodes", "watch"),
        ("pods", "list"),
        ("pods", "watch"),
        ("gateways", "list"),
        ("gateways", "watch"),
        ("daemonsets", "list"),
        ("daemonsets", "watch"),
        *((kind, verb) for kind in ("priorityclasses", "replicas") for verb in ("list", "watch")),
        *((kind, "get") for kind in ("persistentvolumeclaims", "persistentvolumes")),
        *(("edgenodes", verb) for verb in ("list", "watch", "create", "patch", "delete")),
        ("edgenodes/status", "patch"),
    }
    assert {scope for scope, resource, _ in rights(objects) if resource == "deployments"} == {*"ab"}
    assert flags_of(objects).namespace == ["a", "b"]
    assert "a" not in flags_of(objects).cordon_namespaces


def test_the_right_that_outlives_a_namespace_comes_with_its_policy():
    objects = rendered("watchNamespaces={a,b}")
    added = rights(objects) - rights(rendered("watchNamespaces={a,b},rbac.finalizePlans=false"))
    assert added == {(None, "placementplans", verb) for verb in ("list", "watch", "patch")}
    (rule,) = only(objects, "ValidatingAdmissionPolicy")["spec"]["validations"]
    assert rule["expression"] == 'request.namespace in ["a","b"]'
    assert "ValidatingAdmissionPolicy" not in [item["kind"] for item in rendered()]


def test_tolerations_are_added_to_the_charts_own_and_replace_those_of_their_key():
    def tolerated(*settings):
        tolerations = pod_of(rendered(*settings))["tolerations"]
        return sorted((each["key"], each.get("tolerationSeconds")) for each in tolerations)

    cordon, dead = "edgewatt.dev/closed", "node.kubernetes.io/unreachable"
    assert {("nvidia.com/gpu", None), (cordon, None), (dead, 15)} < {*tolerated()}
    own = tolerated(f"tolerations[0].key={dead},tolerations[0].tolerationSeconds=60")
    assert (cordon, None) in own
    assert [seconds for key, seconds in own if key in (dead, "nvidia.com/gpu")] == [60]
    assert {*tolerated()} - {*tolerated("tolerateCordons=false")} == {(cordon, None)}


def test_pod_labels_may_be_null_and_never_replace_the_charts_own():
    def labels(*settings):
        return only(rendered(*settings), "Deployment")["spec"]["template"]["metadata"]["labels"]

    own = labels()
    assert labels("podLabels=null") == own
    added = labels(r"podLabels.team=edge,podLabels.app\.kubernetes\.io/name=other")
    assert added == own | {"team": "edge"}


def test_power_values_add_only_their_own_rights():
    objects = rendered(
        "rbac.secretReads=true",
        "rbac.bareMetalHostNamespaces={metal},rbac.powerJobNamespaces={jobs}",
    )
    assert rights(objects) - rights(rendered()) == {
        (NAMESPACE, "secrets", "get"),
        ("metal", "baremetalhosts", "get"),
        ("metal", "baremetalhosts", "patch"),
        ("jobs", "cronjobs", "get"),
        *(("jobs", "jobs", verb) for verb in ("list", "create", "delete")),
    }


def test_prometheus_credentials_are_mounted_where_the_flags_point():
    objects = rendered(
        "prometheus.url=https://prometheus.example:9090",
        "prometheus.tokenSecret=token,prometheus.caSecret=authority",
        "grants.prometheus={team-*}",
    )
    flags = flags_of(objects)
    assert mounted_secrets(objects) == {
        flags.prometheus_token_file: ("token", "token"),
        flags.prometheus_ca_file: ("authority", "ca.crt"),
    }
    assert flags.prometheus_url == "https://prometheus.example:9090"
    assert "team-a" in flags.prometheus_namespaces


def test_a_prometheus_login_and_headers_reach_the_operator():
    objects = rendered("prometheus.basicAuthSecret=login,prometheus.headers.X-Scope-OrgID=edge")
    flags = flags_of(objects)
    assert mounted_secrets(objects) == {
        flags.prometheus_username_file: ("login", "username"),
        flags.prometheus_password_file: ("login", "password"),
    }
    assert flags.prometheus_header == ["X-Scope-OrgID=edge"]


def test_the_operators_own_alert_has_its_namespace():
    objects = render("--set", "monitoring.prometheusRule.enabled=true", "--namespace", "power")
    rules = only(objects, "PrometheusRule")["spec"]["groups"][0]["rules"]
    assert rules[0]["labels"]["namespace"] == "power"


def test_monitoring_objects_carry_the_files_and_find_the_service():
    parts = ("serviceMonitor", "prometheusRule", "dashboard")
    objects = rendered(
        *(f"monitoring.{part}.enabled=true" for part in parts),
        "monitoring.prometheusRule.labels.release=mine",
    )
    rule, dashboard = only(objects, "PrometheusRule"), only(objects, "ConfigMap")
    assert rule["spec"] == yaml.safe_load(ALERTS.read_text())
    assert rule["metadata"]["labels"]["release"] == "mine"
    assert json.loads(dashboard["data"]["edgewatt.json"]) == json.loads(DASHBOARD.read_text())
    assert dashboard["metadata"]["labels"]["grafana_dashboard"] == "1"
    monitor, service = only(objects, "ServiceMonitor")["spec"], only(objects, "Service")
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("replicaCount=3", "replicaCount"),
        ("rbac.nodeWrite=false", "nodeWrite"),
        ("logLevel=loud", "logLevel"),
        ("watchNamespaces=a", "watchNamespaces"),
        ("grants.powerOff={a},rbac.nodeWrites=false", "needs rbac.nodeWrites"),
        ("grants.prometheus={a}", "needs prometheus.url"),
    ],
)
def test_mistaken_values_are_refused(setting, complaint):
    with pytest.raises(RuntimeError, match=f"(?s)failed:.*{complaint}"):
        rendered(setting)
