"""Times that are bare numbers."""

import json

import numpy as np
import pytest

from edgewatt.cli.main import main
from edgewatt.errors import InputError
from tests.unit.demand_files.files import START, single

COUNTS = [30, 50, 20, 40]
_CHANCE = np.random.default_rng(3)
SECONDS = np.sort(np.repeat(np.arange(4) * 900, COUNTS) + _CHANCE.uniform(0, 899, sum(COUNTS)))
PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}


def as_csv(name, times):
    return "\n".join([f"{name},tokens", *(f"{round(time)},7" for time in times)])


def as_json(name, times):
    return "\n".join(json.dumps({name: round(time), "tokens": 7}) for time in times)


def slots(trace):
    return trace.requests[:, 0].tolist()


@pytest.mark.parametrize("since", [0, 900, 86_400])
@pytest.mark.parametrize("unit", PER_SECOND)
@pytest.mark.parametrize("form", [as_csv, as_json])
def test_a_finer_unit_is_never_taken_for_seconds(read, form, unit, since):
    text = form("timestamp", (since + SECONDS) * PER_SECOND[unit])
    with pytest.raises(InputError, match="--time-unit"):
        read(text, values="events")
    assert slots(read(text, values="events", time_unit=unit)) == COUNTS


@pytest.mark.parametrize("form", [as_csv, as_json])
@pytest.mark.parametrize(
    ("name", "per_second"),
    [
        ("time", 1),
        ("timestamp_s", 1),
        ("timestamp_ms", 1e3),
        ("timeMs", 1e3),
        ("TIMESTAMPMS", 1e3),
        ("time (ms)", 1e3),
        ("time_millis", 1e3),
        ("offset_ms", 1e3),
        ("ts_us", 1e6),
        ("time [\u00b5s]", 1e6),
        ("time_ns", 1e9),
        ("timestamp (nanoseconds)", 1e9),
    ],
)
@pytest.mark.parametrize("start", [0, START.timestamp()])
def test_the_unit_in_a_columns_name(read, form, name, per_second, start):
    trace = read(form(name, (start + SECONDS) * per_second), values="events")
    assert (trace.start, slots(trace)) == (start, COUNTS)


@pytest.mark.parametrize("name", ["time", "seconds"])
@pytest.mark.parametrize("per_second", [1, *PER_SECOND.values()])
def test_epoch_times_show_their_own_unit(read, name, per_second):
    trace = read(as_csv(name, (START.timestamp() + SECONDS) * per_second), values="events")
    assert (trace.start, slots(trace)) == (START.timestamp(), COUNTS)


@pytest.mark.parametrize("step", [0.5, 1, 60, 900])
@pytest.mark.parametrize("unit", PER_SECOND)
def test_a_table_in_a_finer_unit(read, unit, step):
    times = np.arange(0, 3600, step) * PER_SECOND[unit]
    text = single(times.astype(int).tolist(), [10] * len(times), "time,rps")
    with pytest.raises(InputError, match="--time-unit"):
        read(text)
    assert slots(read(text, time_unit=unit)) == pytest.approx([9000] * 4)


@pytest.mark.parametrize("step", [15, 600, 3600])
def test_a_table_at_a_usual_step_is_in_seconds(read, step):
    times = range(0, 86_400, step)
    assert slots(read(single(times, [10] * len(times), "time,rps"))) == pytest.approx([9000] * 96)


def test_the_flag_overrules_the_name(tmp_path, capsys):
    (log := tmp_path / "log").write_text(as_json("time_s", SECONDS * 1000))
    assert main(["forecast", str(log), "--values=events", "--time-unit=ms", "-o", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["demand"][0]["requests"] == COUNTS


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time_s,site\n0,a\n2.209,a\n901.500,a", {}),
        ("time_s\tsite\n0\ta\n2.209\ta\n901.500\ta", {}),
        ("time_s;site\n0;a\n2,209;a\n901,500;a", {}),
        ('{"time": 0}\n{"time": 2.209}\n{"time": 901.501}', {}),
        ('time_ms,site\n"1,000",a\n"2,209",a\n"901,500",a', {}),
        ("time_ms;site\n1.000;a\n2.209;a\n901.500;a", {"decimal": "comma"}),
        ("time_s;site\n0.5;a\n2.25;a\n901.5;a", {"decimal": "comma"}),
    ],
)
def test_a_mark_before_three_digits(read, text, options):
    assert slots(read(text, values="events", **options)) == [2, 1]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?"])
def test_a_spreadsheets_error_is_no_comment(read, cell):
    with pytest.raises(InputError, match="line 4: '#"):
        read(f"time_ms,site\n# exported today\n0,a\n{cell},a\n2209,a", values="events")
