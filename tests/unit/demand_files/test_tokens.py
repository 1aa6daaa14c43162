"""The sizes of requests, which only a replay asks for."""

import json

import pytest

from edgewatt.errors import InputError

START = 1_772_323_200
MINUTES = {"slot_seconds": 60, "tokens": True}
TABLE = """model,second,requests_per_s,token_coverage,mean_input_tokens,mean_output_tokens
chat,0,2,0.9,100,20.5
chat,120,4,0,,
chat,240,4,0.8,300,50
code,0,1,1,7,1
code,120,1,1,7,1
code,240,1,1,7,1
"""


def log(*sizes):
    """Each is a request's second and its fields."""
    return [{"time": START + second, "model": "chat", **fields} for second, fields in sizes]


def as_csv(records):
    return "\n".join(",".join(map(str, row)) for row in [records[0], *map(dict.values, records)])


@pytest.mark.parametrize("saved", [str, lambda text: text.replace(",", ";").replace(".", ",")])
def test_a_tables_means_add_up_and_hold_until_the_next(read, saved):
    trace = read(saved(TABLE), **MINUTES)
    assert trace.tokens["chat"].tolist() == [120.5] * 4 + [350] * 2
    assert trace.tokens["code"].tolist() == [8] * 6


def test_requests_per_s_are_rates(read):
    assert read(TABLE, slot_seconds=120).requests.tolist() == [[240, 120], [480, 120], [480, 120]]


def test_stations_count_by_their_requests_and_not_if_they_are_ignored(read):
    rows = [f"{t},{name},chat,{n},{size}" for t in (0, 60) for name, n, size in STATIONS]
    table = "\n".join(["second,station,model,requests,avg_tokens", *rows])
    assert read(table, ignore=["test"], **MINUTES).tokens["chat"].tolist() == [125, 125]


STATIONS = [("test", 50, 9000), ("north", 30, 100), ("south", 10, 200)]


@pytest.mark.parametrize(
    "names", [("ContextTokens", "GeneratedTokens"), ("Request tokens", "Response tokens")]
)
def test_a_logs_mean_leaves_out_the_requests_whose_size_is_not_known(read, names):
    sizes = {0: (90, 10), 20: (0, 0), 40: (250, 50), 50: ("n/a", 5), 119: (30, 0)}
    text = as_csv(log(*((at, dict(zip(names, n, strict=True))) for at, n in sizes.items())))
    trace = read(text, values="events", **MINUTES)
    assert (trace.requests.sum(), trace.tokens["chat"].tolist()) == (5, [200, 30])


def test_a_spreadsheets_thousands_are_no_fractions_in_a_log(read):
    rows = [f"{START + at};{n};{n};" for at, n in ((0, "1.200"), (30, "800"), (59, "2.000"))]
    text = "\n".join(["time;calls;prompt_tokens;completion_tokens", *rows])
    assert read(text, values="events", columns={"value": "calls"}, **MINUTES).requests.sum() == 4000
    (mean,) = read(text, values="events", **MINUTES).tokens.values()
    assert mean.tolist() == [4000 / 3]


def test_limits_totals_and_times_are_not_added_to_the_sizes(read):
    usage = {"prompt_tokens": 30, "completion_tokens": 12, "total_tokens": 42}
    fields = {"max_completion_tokens": 4096, "time_to_first_token": 80, "usage": usage}
    text = "\n".join(map(json.dumps, log((0, fields), (30, fields), (59, fields))))
    assert read(text, values="events", **MINUTES).tokens["chat"].tolist() == [42]


def test_an_intervals_sum_of_tokens_is_no_size(read):
    assert read(TABLE.replace("mean_", ""), **MINUTES).tokens == {}


def test_a_bad_size_is_named_only_if_sizes_are_wanted(read):
    table = TABLE.replace("300", "many")
    with pytest.raises(InputError, match="line 4: 'many' is not a number; --equal-sizes"):
        read(table, **MINUTES)
    assert read(table, slot_seconds=60).tokens == {}
