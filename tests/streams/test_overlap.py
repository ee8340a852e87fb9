"""Requests whose rows are stored already, or come newest first."""

import json

import numpy as np
import pytest

from tests.support.streams import assert_state_equals, body, correlated, fitted, ok, post, refusal

ROWS = correlated(13_000, 3)
SECONDS = (1_700_000_000 + 60 * np.arange(len(ROWS))).tolist()
TIMES = [f"{np.datetime64(second, 's')}Z" for second in SECONDS]


def times_in(http, path):
    return [point["time"] for point in ok(http.get(f"{path}/history?limit=20000"))["history"]]


def test_rows_are_stored_once_in_any_form(http, path):
    post(http, path, ROWS[:300], TIMES[:300])
    answer = post(http, path, ROWS[200:400], SECONDS[200:400])
    assert (answer["seq"], answer["accepted"], answer["skipped"]) == (400, 100, 100)
    assert post(http, path, ROWS[:9], [1000 * second for second in SECONDS[:9]])["skipped"] == 9
    lines = [f"{t},{c!r},{a!r},{b!r}" for t, (a, b, c) in zip(TIMES, ROWS.tolist(), strict=True)]
    csv = {
        "content": "\n".join(["time,x2,x0,x1", *lines[:500]]),
        "headers": {"Content-Type": "text/csv"},
    }
    assert ok(http.post(f"{path}/samples", **csv))["skipped"] == 400
    assert ok(http.post(f"{path}/samples", **csv))["accepted"] == 0
    assert_state_equals(http, path, fitted(ROWS[:500]))
    assert ok(http.post(f"{path}/samples?as_is=true", **csv))["seq"] == 1000


def test_a_retry_gets_its_first_answer(http, path):
    keyed = {"headers": {"Idempotency-Key": "one"}}
    first = post(http, path, ROWS[:5], TIMES[:5], **keyed)
    post(http, path, ROWS[5:9], TIMES[5:9])
    assert post(http, path, ROWS[:5], TIMES[:5], **keyed) == first
    refusal(http.post(f"{path}/samples", json=body(ROWS[:4], TIMES[:4]), **keyed), 422)


def test_readings_under_a_coarse_clock_may_repeat(http, path):
    for seed in range(5):
        assert (
            post(http, path, 1.0 * (correlated(20, 2, seed) > 0), ["2024-05-01"] * 20)["accepted"]
            == 20
        )


def test_rows_that_may_be_stored_are_refused(http, path):
    post(http, path, ROWS[:12_500], TIMES[:12_500])
    ok(http.get(f"{path}/graph"))  # It waits for the log to be trimmed.
    url = f"{path}/samples"
    rounded = body(ROWS[12_000:12_600].round(2), TIMES[12_000:12_600])
    assert "499 rows" in refusal(http.post(url, json=rounded), 422)
    assert "oldest sample" in refusal(http.post(url, json=body(ROWS, TIMES)), 422)
    assert post(http, path, ROWS, TIMES, params={"if_unsure": "skip"})["seq"] == 13_000


def test_a_stream_that_is_made_again_has_no_rows(http, path):
    for _ in range(2):
        post(http, path, ROWS[:50], TIMES[:50])
    http.delete(path)
    post(http, path, ROWS[50:100], TIMES[50:100])
    assert post(http, path, ROWS[:50], TIMES[:50])["seq"] == 100


@pytest.mark.parametrize("times", [TIMES, SECONDS, list(range(600))])
def test_a_batch_that_is_newest_first_is_reversed(http, path, times):
    post(http, path, ROWS[:300][::-1], times[:300][::-1])
    lines = map(json.dumps, body(ROWS[250:600][::-1], times[250:600][::-1])["samples"])
    ndjson = {"Content-Type": "application/x-ndjson"}
    ok(http.post(f"{path}/samples", content="\n".join(lines), headers=ndjson))
    assert times_in(http, path) == times[:600]
    assert_state_equals(http, path, fitted(ROWS[:600]))


def test_pages_that_run_backwards_are_refused(http, path):
    post(http, path, ROWS[300:600][::-1], TIMES[300:600][::-1])
    older = body(ROWS[:300][::-1], TIMES[:300][::-1])
    assert "oldest first" in refusal(http.post(f"{path}/samples", json=older), 422)


def test_a_clock_that_steps_back_is_not_sorted(http, path):
    times = TIMES[:100] + TIMES[40:101] + TIMES[41:43]
    for part in (slice(160), slice(160, 162), slice(162, 163)):
        post(http, path, ROWS[part], times[part])
    post(http, path, ROWS[200:220], later := TIMES[200:210] + TIMES[150:160])
    assert times_in(http, path) == times + later
