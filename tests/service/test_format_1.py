"""Every release must open what format version 1 stored. Never regenerate format_1/."""

import json
from base64 import b64decode
from pathlib import Path

import pytest
import redis

from tests.support.streams import ok

FOLDER = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def load_keys(store):
    for key, stored in json.loads((FOLDER / "redis.json").read_text()).items():
        kind, value = stored["type"], stored["value"]
        if kind == "hash":
            store.hset(key, mapping={b64decode(name): b64decode(cell) for name, cell in value})
        elif kind == "list":
            store.rpush(key, *map(b64decode, value))
        elif kind == "zset":
            store.zadd(key, dict.fromkeys(map(b64decode, value), 0))
        else:
            for entry_id, fields in value.items():
                store.xadd(key, {name: b64decode(cell) for name, cell in fields.items()}, entry_id)


def assert_holds(found, expected):
    """Later releases may add fields, and another CPU rounds the replayed samples differently."""
    if isinstance(expected, dict):
        for name in expected.keys() - {"id"}:
            assert_holds(found[name], expected[name])
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)
    else:
        assert found == expected


def assert_whole(http, path):
    for part, expected in EXPECTED["answers"].items():
        assert_holds(ok(http.get(path + part)), expected)
    assert ok(http.post(f"{path}/samples", json={"values": [1, 2, 3, 4]}))["seq"] == 700


def test_a_stored_stream_opens(server, http):
    with redis.Redis.from_url(server.redis_url) as store:
        load_keys(store)
    path, key = "/v1/streams/kept", {"Idempotency-Key": "last"}
    retry = http.post(f"{path}/samples", content=EXPECTED["last_request"], headers=key)
    assert ok(retry)["seq"] == 699
    assert_whole(http, path)


def test_an_export_imports(http, path):
    ok(http.post(f"{path}/import", content=(FOLDER / "export.json").read_bytes()), 201)
    assert_whole(http, path)
