import pytest

from edgewatt.api.lifecycle import loading_seconds, pre_stop_sleep

HALF_AN_HOUR = {"startupProbe": {"periodSeconds": 10, "failureThreshold": 180}}


@pytest.mark.parametrize(
    ("pod", "seconds"),
    [
        ({"containers": [{}]}, 0),
        ({"containers": [{}, HALF_AN_HOUR, HALF_AN_HOUR]}, 1800),
        ({"containers": [{"startupProbe": {"initialDelaySeconds": 900}}]}, 930),
        ({"containers": [{"startupProbe": {"periodSeconds": 1, "timeoutSeconds": 20}}]}, 60),
        ({"containers": [{"readinessProbe": {"initialDelaySeconds": 1200}}]}, 1200),
        ({"containers": [HALF_AN_HOUR], "initContainers": [HALF_AN_HOUR]}, 3600),
        ({"containers": [{"startupProbe": {"failureThreshold": "many"}}, None]}, 30),
    ],
)
def test_the_time_that_probes_allow(pod, seconds):
    assert loading_seconds(pod) == seconds


@pytest.mark.parametrize(
    ("hook", "seconds"),
    [
        (None, 0),
        ({"sleep": {"seconds": 7}}, 7),
        ({"exec": {"command": ["/bin/sleep", "15"]}}, 15),
        ({"exec": {"command": ["/bin/bash", "-c", "sleep 20s\n"]}}, 20),
        ({"exec": {"command": ["sh", "-c", "sleep 20; flush"]}}, None),
        ({"httpGet": {"path": "/drain", "port": 8000}}, None),
    ],
)
def test_a_hook_that_only_sleeps_is_told_from_one_that_does_more(hook, seconds):
    assert pre_stop_sleep({"lifecycle": {"preStop": hook}}) == seconds
