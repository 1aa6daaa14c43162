"""Forecasts that are written down: inline, and in ConfigMaps."""

import base64
import gzip
import hashlib
import json

import numpy as np
import pytest

from edgewatt.errors import InputError
from edgewatt.forecast import stored
from edgewatt.forecast.table import config_map_table, inline_table
from tests.unit.plans import EPOCH, START, raw_spec, spec

SMALL = raw_spec()["forecast"]


def in_config_maps(config_maps, forecast=None, **fields):
    names = [item["metadata"]["name"] for item in config_maps]
    named = spec(forecast={"configMaps": names, **(forecast or {})}, **fields)
    return config_map_table(named, config_maps)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(stored, "PART_BYTES", 30_000)

    def large(seed=0):
        requests = np.random.default_rng(seed).integers(0, 10**6, 25_000).tolist()
        demand = [{"baseStation": "square", "model": "asr", "requests": requests}]
        return requests, stored.to_config_maps({"start": START, "demand": demand}, 900, "f")

    return large


def test_a_forecast_has_a_start_and_an_end():
    table = inline_table(spec())
    assert table.start == EPOCH
    assert table.outlook(1, 5).demand[:, 0, 0].tolist() == [200, 300]
    assert table.outlook(1, 5).ends_at == EPOCH + 2700
    for slot, reason in ((-1, "NotStarted"), (3, "RunOut")):
        outlook = table.outlook(slot, 1)
        assert (outlook.demand, outlook.reason, outlook.healthy) == (None, reason, False)


def test_a_forecast_that_repeats_never_ends():
    outlook = inline_table(spec(forecast=SMALL | {"repeat": True})).outlook(3002, 3)
    assert (outlook.demand[:, 1, 1].tolist(), outlook.ends_at) == ([3, 1, 2], None)


def test_a_small_forecast_is_text_that_can_be_edited():
    (item,) = stored.to_config_maps(SMALL, 900, "f")
    item["data"]["forecast.jsonl"] = item["data"]["forecast.jsonl"].replace("200", "250")
    table = in_config_maps([item])
    assert (table.start, table.outlook(0, 3).demand[:, 0, 0].tolist()) == (EPOCH, [100, 250, 300])
    assert in_config_maps([item], {"start": "2026-01-02T00:00:00Z"}).start == EPOCH + 86_400


def test_a_large_forecast_is_compressed_and_split(large):
    requests, parts = large()
    assert [part["data"]["part"] for part in parts] == ["1/3", "2/3", "3/3"]
    assert in_config_maps(parts[::-1]).outlook(0, 10**6).demand[:, 1, 1].tolist() == requests


def test_a_set_must_be_whole(large):
    old, new = large(0)[1], large(1)[1]
    with pytest.raises(InputError, match="f-0 and f-1 are parts of different forecasts"):
        in_config_maps([new[0], *old[1:]])
    with pytest.raises(InputError, match="f-0 is part 1/3, but the plan names 2"):
        in_config_maps(old[:2])
    with pytest.raises(InputError, match="do not match their sha256"):
        in_config_maps([old[0] | {"binaryData": new[0]["binaryData"]}, *old[1:]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": "1"', '"format": "2"', "is in format 2, not 1"),
        (":900", ":600", "requests per 600s, but spec.slotDuration is 15m"),
        ("quay", "pier", 'line 2: "pier" is not a name in spec.baseStations'),
        ("200", "-1", r"line 2, requests\[1\]: -1 must be at least 0"),
        ("1,2,3", "1,2", "line 3: requests has length 2, but others have 3"),
        ("300]", "300", "line 2 is not a JSON object"),
    ],
)
def test_bad_content_is_refused_with_its_line(old, new, message):
    edited = json.dumps(stored.to_config_maps(SMALL, 900, "f")).replace(old, new)
    with pytest.raises(InputError, match=f"spec.forecast.configMaps: .*{message}"):
        in_config_maps(json.loads(edited))


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(stored, "MAX_UNPACKED_BYTES", 1 << 20)
    packed = gzip.compress(bytes(2 << 20))
    item = {
        "metadata": {"name": "f"},
        "data": {"format": "1", "part": "1/1", "sha256": hashlib.sha256(packed).hexdigest()},
        "binaryData": {stored.PART_KEY: base64.b64encode(packed).decode()},
    }
    with pytest.raises(InputError, match="more than the limit of 1 MiB"):
        in_config_maps([item])
