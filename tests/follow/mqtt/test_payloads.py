import time

import pytest

from driftgraph import InputError
from driftgraph_app.follow.mqtt.payloads import parse_payload


@pytest.mark.parametrize(
    ("payload", "numbers"),
    [
        (b"21.5", {"t": 21.5}),
        (b"\xef\xbb\xbf +.5\r\n\0", {"t": 0.5}),
        (b'"7"', {"t": 7}),
        (b"ON", {"t": 1}),
        (b"false", {"t": 0}),
        (b'{"a": 1, "b": {"c": "2"}, "unit": "C", "n": null, "l": [1]}', {"t.a": 1, "t.b.c": 2}),
        (b'{"a": 1, "b": NaN}', {"t.a": 1}),
        (b'{"a": 1, "Timestamp": 1767225600}', {"t.a": 1}),
    ],
)
def test_numbers(payload, numbers):
    assert parse_payload("t", payload, None) == (None, numbers)


@pytest.mark.parametrize(
    "payload",
    [b"nan", b"1e999", b"1_0", b"21,5", b"\xff\xfe", b"[1]", b"{}", b'{"a":' * 9999, b"0" * 2**19],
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
