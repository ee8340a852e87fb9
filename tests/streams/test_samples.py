"""The bodies that POST /samples takes and refuses."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.processes import wait_until
from tests.support.streams import assert_state_equals, correlated, fitted, ok, post, refusal

ROWS = np.array([[1.5, 2, 3], [2, np.nan, 5], [4, 1, 0.25]])
BODIES = {
    "mixed": (
        "application/json",
        '{"samples": [{"values": [1.5, 2, 3]}, {"values": {"c": 5, "a": 2}},'
        ' {"values": {"a": 4, "b": 1, "c": 0.25}}]}',
    ),
    "curl -d": (
        "application/x-www-form-urlencoded",
        '{"samples": [{"values": [1.5, 2, 3]}, {"values": [2, null, 5]},'
        ' {"values": [4, 1, 0.25]}]}',
    ),
    "csv": ("text/csv", "date,c,b,a\n2026-01-01,3,2,1.5\n2026-01-02,5,,2\n2026-01-03,0.25,1,4\n"),
    "european csv": ("text/csv; charset=utf-8", "\ufeffa;b;c\r\n1,5;2;3\r\n2;NA;5\r\n4;1;0,25\r\n"),
    "no header": ("text/csv", "1.5,2,3\n2,,5\n4,1,0.25\n"),
    "ndjson": (
        "application/x-ndjson",
        '{"values": [1.5, 2, 3]}\n\n{"values": [2, null, 5]}\r\n{"values": [4, 1, 0.25]}',
    ),
    "records": (
        "application/x-ndjson",
        '{"a": 1.5, "b": 2, "c": 3}\n{"a": 2, "c": 5}\n{"a": 4, "b": 1, "c": 0.25}\n',
    ),
}


@pytest.mark.parametrize(("media_type", "text"), BODIES.values(), ids=BODIES)
def test_each_kind_of_body_gives_the_same_state(http, path, media_type, text):
    ok(http.put(path, json={"nodes": ["a", "b", "c"]}), 201)
    ok(http.post(f"{path}/samples", content=text, headers={"Content-Type": media_type}))
    assert_state_equals(http, path, fitted(ROWS))


@pytest.mark.parametrize(
    ("text", "status", "cause"),
    [
        ("", 422, "empty"),
        ('{"values": [1, 2', 422, "not valid JSON"),
        ('{"values": [1, NaN, 3]}', 422, "send null"),
        ('{"values": [1, 1e999, 3]}', 422, "not valid JSON"),
        ('{"values": [1, "2", 3]}', 422, "not a number"),
        ('{"values": [1, true, 3]}', 422, "not a number"),
        ('{"samples": [{"values": [2, 2, 3]}, {"values": [2, true, 3]}]}', 422, "sample 1"),
        ('{"samples": [{"values": [2, 2, 3]}, {"values": [2, "2", 3]}]}', 422, "sample 1"),
        ('{"samples": [{"values": [2, 2, 3]}, {"values": [2, 3]}]}', 422, "sample 1 has 2"),
        ('{"samples": [{"values": [2, 2, 3]}, {"values": 2}]}', 422, 'sample 1: "values"'),
        ('{"samples": [{"values": [2, 2, 3]}, {"values": [2, 2, 3], "at": 1}]}', 422, "'at'"),
        ('{"samples": [{"values": [2, 2, 3]}, [2, 2, 3]]}', 422, "sample 1 has [2, 2, 3]"),
        ('{"samples": [{"values": {"a": 2}}, {"values": [2, true, 3]}]}', 422, "sample 1"),
        ('{"values": [1, 2]}', 422, "2 values"),
        ('{"values": {"a": 1, "z": 2}}', 422, "no node 'z'"),
        ('{"values": [1, 2, 3], "time": {}}', 422, '"time"'),
        ('{"value": [1, 2, 3]}', 422, "'value'"),
        ('{"samples": []}', 422, "at least one"),
        ('{"samples": [{"values": [1, 2, 3]}, {"values": [1, 0, 3]}]}', 422, "row 1"),
        ("[" * 5000, 422, "nested"),
        (json.dumps({"values": [1] * 2001}), 413, "DRIFTGRAPH_MAX_NODES"),
        (json.dumps({"samples": [{"values": []}] * 100_001}), 413, "DRIFTGRAPH_MAX_ROWS"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_body_is_named_and_changes_nothing(http, path, text, status, cause):
    ok(http.put(path, json={"nodes": ["a", "b", "c"], "params": {"transform": "log_return"}}), 201)
    post(http, path, ROWS)
    sent = http.post(f"{path}/samples", content=text, headers={"Content-Type": "application/json"})
    assert cause in refusal(sent, status)
    assert_state_equals(http, path, fitted(ROWS, transform="log_return"))


@pytest.mark.parametrize("values", [[], {}, {"": 1}, [1, "x"]])
def test_a_refused_first_sample_makes_no_stream(http, path, values):
    refusal(http.post(f"{path}/samples", json={"values": values}), 422)
    refusal(http.get(path), 404)


def test_a_word_in_a_nodes_column_is_not_taken_for_missing(http, path):
    ok(http.put(path, json={"nodes": ["a", "b"]}), 201)
    sent = http.post(
        f"{path}/samples", content="a,b\n1,off\n", headers={"Content-Type": "text/csv"}
    )
    assert "'b'" in refusal(sent, 422)


def test_a_retry_gets_the_first_answer_and_is_not_applied_again(http, path):
    rows, key = correlated(1500), {"Idempotency-Key": "once"}
    first = post(http, path, rows[:20], headers=key)
    post(http, path, rows[20:])
    assert post(http, path, rows[:20], headers=key) == first
    other = http.post(f"{path}/samples", json={"values": rows[0].tolist()}, headers=key)
    assert "another body" in refusal(other, 422)
    assert_state_equals(http, path, fitted(rows))


def test_extreme_values_do_not_break_a_stream(http, path):
    rows = correlated(50)
    rows[10], rows[20, 1], rows[30] = 1e100, 5e-324, np.nan
    for row in rows:
        answer = post(http, path, row)
        assert np.isfinite([answer["deviation"], answer["surprise"]]).all()
    assert_state_equals(http, path, fitted(rows))


def test_other_streams_are_served_while_a_large_request_is_applied(http, path):
    large = f"{path}.large"
    ok(http.put(large, json={"params": {"prepare": False, "correct_steps": 30}}), 201)
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(post, http, large, correlated(300, d=80))
        # Stored first and applied afterwards, which is the long part.
        wait_until(lambda: ok(http.get(large))["seq"] == 300, interval=0.002)
        for row in correlated(5):
            post(http, path, row)
        assert not pending.done()
        assert pending.result()["seq"] == 300
