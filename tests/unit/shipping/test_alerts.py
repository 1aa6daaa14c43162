"""The alerts, through promtool."""

import re
from pathlib import Path

import yaml

from edgewatt.reporting.metrics import FAMILIES
from tests.cluster.processes import run
from tools.generate import ALERTS, NAMESPACE

RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
# All as text: 0x30 is thirty more zeros, not 48.
CASES = yaml.load(Path(__file__).with_name("alert_cases.yaml").read_text(), yaml.BaseLoader)


def expectations(case):
    for alert, times in case["expect"].items():
        for time, firing in times.items():
            yield alert, time, firing


def as_promtool_expects(alert, labels):
    """A label that an annotation names, but the alert lacks, is a KeyError."""
    rule = RULES[alert]
    annotations = {
        key: re.sub(r"\{\{ \$labels\.(\w+) \}\}", lambda match: labels[match[1]], text)
        for key, text in rule["annotations"].items()
    }
    added = rule["labels"] | {"namespace": labels.get("plan_namespace", NAMESPACE)}
    return {"exp_labels": labels | added, "exp_annotations": annotations}


def test_alerts_fire_when_they_should_and_only_then(tmp_path):
    tests = [
        {
            "name": case["name"],
            "interval": "1m",
            "input_series": case["input_series"],
            "alert_rule_test": [
                {
                    "alertname": alert,
                    "eval_time": time,
                    "exp_alerts": [as_promtool_expects(alert, labels) for labels in firing],
                }
                for alert, time, firing in expectations(case)
            ],
        }
        for case in CASES
    ]
    file = tmp_path / "tests.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": tests}))
    assert "SUCCESS" in run("promtool", "test", "rules", file).stdout


def test_every_alert_is_seen_both_firing_and_quiet():
    seen = {(alert, bool(firing)) for case in CASES for alert, _, firing in expectations(case)}
    assert seen == {(alert, firing) for alert in RULES for firing in (True, False)}


def test_alerts_name_metrics_that_exist():
    assert set(re.findall(r"edgewatt_(\w+)", ALERTS.read_text())) <= {
        *FAMILIES,
        "leader",
        "machine_asleep",
    }
