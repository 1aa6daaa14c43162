"""The Redfish driver and its task, against a mock BMC, with no cluster."""

import asyncio
import base64

import pytest

from edgewatt.api.edge_node import PowerSpec
from edgewatt.cluster.power import logins, machine
from edgewatt.cluster.power.control import PowerControl
from edgewatt.cluster.power.driver import Subject
from edgewatt.core.terms import Marks
from tests.cluster.bmc import Bmc
from tests.cluster.processes import LOOPBACK, PATIENCE, free_port


class Bench:
    """One machine, and as much of the API server as its driver reads."""

    def __init__(self, mock, mark=None):
        self.secret = dict(mock.secret)
        marks = Marks(mark, since=1) if mark else Marks()
        self.subject = Subject("one", PowerSpec.model_validate(mock.driver("one")), marks)
        self.control = PowerControl(self, "system", lambda: None)

    async def get(self, *_):
        return {"data": {k: base64.b64encode(v.encode()).decode() for k, v in self.secret.items()}}

    @property
    def reading(self):
        return self.control.reading("one")

    def run_until(self, condition, on=None):
        """The request, if any, is made once."""

        async def run():
            self.control.attend(self.subject, on)
            async with asyncio.timeout(PATIENCE):
                while not condition():  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

        asyncio.run(run())


@pytest.fixture
def power():
    return {"one": True}


@pytest.fixture
def mock(tmp_path, power):
    with Bmc(tmp_path, power) as bmc:
        yield bmc


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(machine, "_POLL_SECONDS", 0.05)


def test_a_power_on_outlasts_a_reading_that_takes_a_minute(mock, power):
    power["one"], mock.habits.seconds = False, 60

    def is_on():
        mock.habits.seconds *= not mock.reads
        return power["one"]

    Bench(mock, "Waking").run_until(is_on, on=True)
    assert mock.resets == [("one", "On")]


def test_a_shutdown_that_no_pass_repeats_is_not_sent(mock, hurried):
    mock.habits.seconds = machine._FRESH_SECONDS + 0.1
    Bench(mock, "Off").run_until(lambda: mock.reads > 1, on=False)
    assert mock.resets == []


def test_a_marked_machine_is_not_tried_with_a_power_on_nor_taken_to_be_undisturbed(mock):
    """An earlier process may have asked it to shut down."""
    mock.habits.read_only = True
    bench = Bench(mock, "Off")
    bench.run_until(
        lambda: bench.reading.cannot_stop and bench.reading.undisturbed is False, on=False
    )
    assert mock.reads == 2


def test_a_refused_login_is_tried_once_more_after_a_long_pause(mock, hurried, monkeypatch):
    monkeypatch.setattr(logins, "PAUSE_SECONDS", 1)
    bench, seen = Bench(mock), []
    bench.secret["password"] = "wrong"

    def paused_twice():
        if "tried again" in bench.reading.problem and mock.bad_logins not in seen:
            seen.append(mock.bad_logins)
        return len(seen) == 2

    bench.run_until(paused_twice)
    assert seen[0] >= logins.TRIES


def test_credentials_follow_no_redirect_to_another_host(mock):
    mock.habits.redirects_to = f"https://{LOOPBACK}:{free_port()}/redfish/v1/Systems/one"
    bench = Bench(mock)
    bench.run_until(lambda: "another host, which is not followed" in bench.reading.problem)
