"""Refusals, progress, cancelling and listing."""

import json
import uuid

import pytest
from websockets.exceptions import ConnectionClosedError
from websockets.sync.client import connect

from tests.jobs.calls import QUICK, body_of, endless_body, submit, wait_for, wait_for_stage

ROWS = [[1, 2], [2, 1], [4, 4], [0, 3]]


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ({"model": "lasso"}, 422, "model"),
        ({"params": {"alpah": 1}}, 422, "did you mean 'alpha'"),
        ({"params": {"alpha": -1}}, 422, "alpha"),
        ({"params": {"psi": "l7"}}, 422, "psi"),
        ({"params": {"callback": "print"}}, 422, "callback"),
        ({"params": {"transform": "log"}}, 422, "row 3"),
        ({"model": "ising"}, 422, "binary"),
        ({"model": "cvn", "window": 2, "params": {"weights": [[0]]}}, 422, "weights"),
        ({"window": [4]}, 422, "a number of rows"),
        ({"window": "1w"}, 422, "needs dates"),
        ({"data": {"rows": []}}, 422, "data.rows"),
        ({"data": {"rows": [[1, 2]]}}, 422, "at least 2 rows"),
        ({"data": {"rows": [[1, 2], [3]]}}, 422, "row 1"),
        ({"data": {"rows": [[1, 2], [3, "4"]]}}, 422, "rows[1][1]"),
        ({"data": {"rows": [[1, 2], [3, float("nan")]]}}, 422, "null"),
        ({"data": {"rows": [[None, None]] * 4}}, 422, "missing"),
        ({"data": {"rows": ROWS, "columns": ["a"]}}, 422, "columns"),
        ({"data": {"rows": ROWS, "columns": []}}, 422, "columns"),
        ({"data": {"rows": ROWS, "columns": ["a", "a"]}}, 422, "duplicate"),
        ({"data": {"rows": ROWS, "columns": ["a", "b" * 300]}}, 422, "256 characters"),
        ({"data": {"rows": ROWS, "labels": [1, 2]}}, 422, "one label per row"),
        ({"data": {"rows": ROWS, "labels": [1, 1, None, 2]}}, 422, "row 2"),
        ({"data": {"rows": ROWS, "times": ["2024-01-01"] * 2 + ["x"] * 2}}, 422, "times[2]"),
        ({"data": {"rows": [[0] * 2001] * 2}}, 413, "DRIFTGRAPH_MAX_JOB_NODES"),
        ({"data": {"rows": [list(range(1000))] * 200}, "window": 1}, 413, "memory"),
        ({"stream": "both"}, 422, "either data or stream"),
        ({"data": None, "stream": "no-such-stream"}, 404, "no-such-stream"),
    ],
)
def test_refused_at_submission(server, change, status, cause):
    body = json.dumps({"model": "tgl", "data": {"rows": ROWS}} | change)
    answer = server.http.post(
        "/v1/jobs", content=body, headers={"Content-Type": "application/json"}
    )
    assert answer.status_code == status, answer.text
    assert cause in answer.json()["detail"]


def updates(server, job):
    return connect(f"{server.url.replace('http', 'ws')}/v1/jobs/{job}/updates")


def test_progress_over_a_websocket(server):
    with updates(server, submit(server.http, body_of("ltgl", {"eta": 0.5}))) as socket:
        messages = [json.loads(message) for message in socket]
    progress = [message["progress"] for message in messages]
    assert progress == sorted(progress) and progress[0] < progress[-1] == 1
    assert messages[-1]["status"] == "succeeded"

    with updates(server, "0" * 24) as socket:
        assert json.loads(socket.recv())["status"] == 404
        with pytest.raises(ConnectionClosedError, match="4404"):
            socket.recv()


def test_delete_cancels_and_then_removes(server):
    http = server.http
    job = submit(http, endless_body())
    try:
        wait_for_stage(http, job, "solving")
        early = http.get(f"/v1/jobs/{job}/result")
    finally:
        cancelled = http.delete(f"/v1/jobs/{job}")
    assert early.status_code == 409 and "Retry-After" in early.headers
    assert cancelled.json()["status"] == "cancelled"
    assert "cancelled" in http.get(f"/v1/jobs/{job}/result").json()["detail"]
    assert http.delete(f"/v1/jobs/{job}").status_code == 204
    assert http.get(f"/v1/jobs/{job}").status_code == 404


def test_a_repeated_submission_is_one_job(server):
    key, body = {"Idempotency-Key": uuid.uuid4().hex}, body_of("tgl", QUICK)
    first = server.http.post("/v1/jobs", json=body, headers=key)
    job = first.json()["id"]
    assert first.headers["Location"] == f"/v1/jobs/{job}"
    wait_for(server.http, job)
    assert submit(server.http, body, headers=key) == job
    other = server.http.post("/v1/jobs", json=body | {"model": "cvn"}, headers=key)
    assert other.status_code == 422 and job in other.json()["detail"]


def test_the_list_is_paged_newest_first(server):
    jobs = [submit(server.http, body_of("tgl", QUICK)) for _ in range(3)]
    listed, query = [], {"limit": 2}
    while jobs[0] not in listed:
        page = server.http.get("/v1/jobs", params=query).json()
        assert 0 < len(page["jobs"]) <= 2
        listed += [job["id"] for job in page["jobs"]]
        query["after"] = page["next"]
    assert [job for job in listed if job in jobs] == jobs[::-1]
