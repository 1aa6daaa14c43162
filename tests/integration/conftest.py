import os

import pytest

from tests.cluster.clock import Clock
from tests.cluster.isolation import is_isolated
from tests.cluster.proxy import ApiProxy
from tests.integration.support.envoy_gateway import start_envoy_gateway
from tests.integration.support.gateways import start_traefik
from tests.integration.support.machines import Metal3Hosts, MockedMachines, RedfishMachines
from tests.integration.support.safety import Safety


@pytest.fixture
def safety(site):
    """Records every change at the site, and fails the test if any broke a promise of ours."""
    record = Safety(site)
    yield record
    assert record.violations() == []


@pytest.fixture
def clock(tmp_path):
    """Start the operator with `command=clock.command` to say when its slots may end."""
    return Clock(tmp_path)


@pytest.fixture
def proxy(cluster):
    """Start the operator with `server=proxy.address` to see and disturb its requests."""
    with ApiProxy(cluster) as own:
        yield own


@pytest.fixture
def redfish(site):
    """Edge nodes that are powered through a Redfish emulator."""
    with RedfishMachines(site) as machines:
        yield machines


@pytest.fixture
def metal3(site):
    """Edge nodes that are powered through BareMetalHosts."""
    with Metal3Hosts(site) as machines:
        yield machines


@pytest.fixture
def bmc(site):
    """Edge nodes behind one mock BMC, whose habits a test can set."""
    with MockedMachines(site) as machines:
        yield machines


@pytest.fixture
def gateway(site):
    """The site's Gateway: Traefik, or under `make test-envoy`, Envoy Gateway."""
    assert is_isolated()
    start = start_envoy_gateway if os.environ.get("GATEWAY") == "envoy" else start_traefik
    with start(site.cluster, site.name, site.folder) as running:
        yield running
