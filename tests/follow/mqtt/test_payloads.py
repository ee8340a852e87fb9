import json
import time

import pytest

from driftgraph import InputError
from driftgraph_app.follow.mqtt.payloads import Payloads
from driftgraph_app.follow.source import SourceError

NOW = round(time.time())


def parse_payload(topic, payload, time_field=None, **options):
    readings = Payloads(time_field, **options).read(topic, payload)
    return readings[0][0], {name: value for _, name, value in readings}


@pytest.mark.parametrize(
    ("payload", "numbers"),
    [
        (b"21.5", {"t": 21.5}),
        (b"\xef\xbb\xbf +.5\r\n\0", {"t": 0.5}),
        (b'"7"', {"t": 7}),
        (b"ON", {"t": 1}),
        (b"false", {"t": 0}),
        (b'{"a": 1, "b": {"c": "2"}, "unit": "C", "n": null}', {"t.a": 1, "t.b.c": 2}),
        (b'{"a": 1, "b": NaN}', {"t.a": 1}),
        (b'{"a": 1, "Timestamp": 1767225600}', {"t.a": 1}),
        (b"[1, [2, null]]", {"t.0": 1, "t.1.0": 2}),
        (
            b'{"w": [1, "2"], "c": [{"v": 3}, {"v": 4}]}',
            {"t.w.0": 1, "t.w.1": 2, "t.c.0.v": 3, "t.c.1.v": 4},
        ),
        (b'{"s": [{"id": 7, "v": 1}, {"name": "b", "v": 2}]}', {"t.s/7.v": 1, "t.s/b.v": 2}),
        (b'{"a": 1, "tst": %d, "last_seen": 1500000000000, "UptimeSec": 9}' % NOW, {"t.a": 1}),
        (b"[%d, 5]" % NOW, {"t.1": 5}),
        (b'{"response_time": 3, "bytes": 1500000000}', {"t.response_time": 3, "t.bytes": 1.5e9}),
        (
            b'{"device_id": 4, "sensor": 5, "grid": 6, "Id": 0.5}',
            {"t.sensor": 5, "t.grid": 6, "t.Id": 0.5},
        ),
    ],
    ids=lambda case: str(case).replace(str(NOW), "now")[:40],
)
def test_numbers(payload, numbers):
    assert parse_payload("t", payload, None) == (None, numbers)


@pytest.mark.parametrize(
    "payload",
    [
        b"nan",
        b"1e999",
        b"1_0",
        b"21,5",
        b"\xff\xfe",
        b"[]",
        b"9" * 400,
        b"{}",
        b'{"a":' * 9999,
        b"0" * 2**19,
    ],
    ids=lambda payload: repr(payload[:8]),
)
def test_no_number(payload):
    with pytest.raises(InputError):
        parse_payload("t", payload, None)


@pytest.mark.parametrize(
    "time", ["1767225600", "1767225600000", "1767225600000000000", '"2026-01-01T01:00:00+01:00"']
)
def test_times(time):
    payload = f'{{"meta": {{"at": {time}}}, "a": 1}}'.encode()
    assert parse_payload("t", payload, "meta.at") == (1767225600, {"t.a": 1})
    with pytest.raises(InputError, match="no time in the field 'at'"):
        parse_payload("t", payload, "at")


@pytest.mark.parametrize("hours", [0, -5])
def test_a_time_without_an_offset_is_in_utc_or_in_this_zone(monkeypatch, hours):
    now = round(time.time())
    stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now + 3600 * hours))
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        found = parse_payload("t", b'{"at": "%b", "x": 1}' % stamp.encode(), "at")
    time.tzset()
    assert found == (now, {"t.x": 1})


def test_a_batch_has_a_time_for_each_reading():
    batch = {"dev": "a", "rows": [{"at": NOW - 1, "v": 1}, {"at": NOW, "v": 2}]}
    readings = Payloads("at", ["dev"]).read("t", json.dumps(batch).encode())
    assert readings == [(NOW - 1, "t/a.rows.v", 1), (NOW, "t/a.rows.v", 2)]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"fields": ["ENERGY.*"]}, ["t.ENERGY.Power.0", "t.ENERGY.Total"]),
        ({"fields": ["ENERGY"], "drops": ["*.Total"]}, ["t.ENERGY.Power.0"]),
        ({"drops": ["*.Heap", "ENERGY.Power"]}, ["t.ENERGY.Total"]),
        ({"fields": ["Uptime"]}, ["t.Uptime"]),
    ],
)
def test_chosen_fields(options, names):
    payload = b'{"Uptime": 5, "Heap": 3, "ENERGY": {"Power": [1], "Total": 2}}'
    assert list(parse_payload("t", payload, **options)[1]) == names


@pytest.mark.parametrize(
    ("field", "values", "shared"),
    [
        ("device_id", "aba", True),
        ("devEUI", "aabbca", True),
        ("id", [1, 2, 1], True),
        ("sensor", [1, 2, 1], False),
        ("sensor", [1, 2, 3] * 5, True),
        ("barn", "abc" * 5, True),
        ("device_id", "aaabbb", False),
        ("id", [n % 256 for n in range(600)], False),
        ("door", "ab" * 20, False),
        ("mode", "aabbcc" * 9, False),
    ],
)
def test_devices_that_share_a_topic(field, values, shared):
    def names(**options):
        payloads = Payloads(**options)
        messages = (json.dumps({field: value, "x": 1}).encode() for value in values)
        return {name for each in messages for _, name, _ in payloads.read("t", each)}

    if shared:
        with pytest.raises(SourceError, match=f"--name-field {field} "):
            names()
        assert names(name_fields=[field]) == {f"t/{value}.x" for value in values}
    assert "t.x" in names(drops=[field] * shared)
