import pytest
from kubernetes.utils import parse_quantity

from edgewatt.api.template import amounts, pod_requests


@pytest.mark.parametrize(
    "text", ["500m", "2", 2, 0.5, "1k", "1e3", "1E", "1.5Gi", "129M", ".5", "100u", "+1Ki", "5Ti"]
)
def test_quantities_read_as_the_official_client_reads_them(text):
    assert amounts({"x": text}) == {"x": pytest.approx(float(parse_quantity(text)))}


def cpu(amount, part="requests", **fields):
    return {"resources": {part: {"cpu": amount}}, **fields}


@pytest.mark.parametrize(
    ("pod", "expected"),
    [
        ({"containers": [cpu(1), cpu(2, "limits")]}, 3),
        ({"containers": [{"resources": {"requests": {"cpu": 1}, "limits": {"cpu": 4}}}]}, 1),
        ({"containers": [cpu(1), cpu(1)], "initContainers": [cpu(3), cpu(1)]}, 3),
        ({"containers": [cpu(2)], "initContainers": [cpu(1, restartPolicy="Always")]}, 3),
        ({"containers": [cpu(1)], "initContainers": [cpu(1, restartPolicy="Always"), cpu(4)]}, 5),
        ({"containers": [cpu(1)], "initContainers": [cpu(4), cpu(1, restartPolicy="Always")]}, 4),
        ({"containers": [cpu(1)], "overhead": {"cpu": "250m"}}, 1.25),
        ({"containers": [cpu(1)], **cpu(6)}, 6),
        ({"containers": [{}], **cpu(6, "limits")}, 6),
    ],
)
def test_a_pod_requests_the_most_that_it_needs_at_once(pod, expected):
    assert pod_requests(pod) == {"cpu": expected, "pods": 1}


@pytest.mark.parametrize("pod", [None, {"containers": 3}, {"containers": [cpu("lots"), "x"]}])
def test_what_is_malformed_counts_as_nothing(pod):
    assert pod_requests(pod) == {"pods": 1}
