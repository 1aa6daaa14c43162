"""Fixtures for tests on a real control plane.

    def test_a_plan_is_served(site):
        site.add_nodes("harbor", "market")
        site.install(grants={"powerOff": ["*"]})  # optional: the chart's values
        operator = site.start_operator()          # `edgewatt run`, under the chart's account
        site.apply(spec)
        site.wait_for("Ready")
        eventually(lambda: site.cordoned() == {"market"})
        assert operator.scrape().value("nodes_on") == 1

Tests run side by side on `cluster`, so whatever is cluster-wide must have a name of its own. A
test that installs CRDs, or needs the default node label, takes `empty_cluster` instead.
"""

import signal

import hypothesis
import pytest

pytest.register_assert_rewrite("tests.audit", "tests.cluster", "tests.integration", "tests.kind")

# A shell's background job ignores Ctrl-C, and so would the programs that tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)

hypothesis.settings.register_profile(
    "any speed", deadline=None, suppress_health_check=[hypothesis.HealthCheck.too_slow]
)
hypothesis.settings.load_profile("any speed")


@pytest.fixture(scope="session")
def cluster():
    """The shared cluster, with our CRD and the Gateway API's."""
    from tests.cluster import shared_cluster

    with shared_cluster() as shared:
        yield shared


@pytest.fixture
def empty_cluster():
    """A cluster of the test's own, with nothing installed. It takes ten seconds to start."""
    from tests.cluster import temporary_cluster

    with temporary_cluster() as own:
        yield own


@pytest.fixture
def site(cluster, tmp_path):
    """A namespace with its own Nodes and operator. No operator may log a traceback."""
    from tests.cluster.site import Site

    own = Site(cluster, tmp_path)
    yield own
    own.close()
    for log in tmp_path.glob("operator-*.log"):
        if "Traceback" in log.read_text():
            pytest.fail(f"there is a traceback in {log}", pytrace=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Show the operator's log, and the state of the site, under a failure."""
    report = yield
    if report.failed and call.when != "setup" and "site" in item.funcargs:
        try:
            report.sections.extend(item.funcargs["site"].report().items())
        except (OSError, RuntimeError) as error:
            report.sections.append(("site", f"could not be read: {error}"))
    return report
