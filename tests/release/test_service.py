"""Today's server and worker, started on the Redis that the release left."""

import pytest

from tests.release import service_cases as cases
from tests.release.online_cases import STORED_AT, rows_of
from tests.release.recordings import assert_holds, load
from tests.support.streams import Subscriber, ok

RECORDED = load("service")


@pytest.fixture(scope="module")
def upgraded():
    with cases.serving(RECORDED["redis"]) as server:
        yield server


@pytest.fixture
def http(upgraded):
    return upgraded.http


def assert_put_repeats(http, path, stream):
    if (put := cases.STREAMS[stream]) is not None:
        ok(http.put(path, json=put), 200)


def assert_goes_on(http, path, stream):
    expected = RECORDED["streams"][stream]
    assert_put_repeats(http, path, stream)
    # What a program that reads a stream's settings and sends them back would PUT.
    info = expected["opened"][""]
    ok(http.put(path, json={name: info[name] for name in ("model", "nodes", "params")}), 200)
    assert_holds(cases.go_on(http, path, stream, rows_of(stream, RECORDED["rows"])), expected)
    assert_put_repeats(http, path, stream)


@pytest.mark.parametrize("stream", cases.STREAMS)
def test_a_stored_stream_goes_on_and_raises_the_same_alert(upgraded, http, stream):
    path = f"/v1/streams/{stream}"
    if seq := cases.SHORT.get(stream, STORED_AT):
        request = cases.last_request(stream, rows_of(stream, RECORDED["rows"]))
        retry = http.post(f"{path}/samples", content=request, headers=cases.LAST_KEY)
        assert ok(retry)["seq"] == seq and retry.headers["Idempotent-Replayed"] == "true"
    assert_goes_on(http, path, stream)
    ended = RECORDED["streams"][stream]["ended"]
    assert ended["/changes"]["changes"][-1]["seq"] > STORED_AT
    with Subscriber(upgraded, path, "?since=0") as subscriber:
        for change in ended["/changes"]["changes"]:
            while (message := subscriber.receive())["type"] != "change":
                pass
            assert_holds(message, change)


@pytest.mark.parametrize("stream", cases.EXPORTED)
def test_an_export_imports_and_goes_on(http, stream):
    path, again = f"/v1/streams/imported-{stream}", f"/v1/streams/again-{stream}"
    ok(http.post(f"{path}/import", content=RECORDED["exports"][stream]), 201)
    ok(http.post(f"{again}/import", content=http.get(f"{path}/export").content), 201)
    assert_goes_on(http, path, stream)
    assert_goes_on(http, again, stream)


def test_the_stored_streams_and_jobs_are_listed(http):
    streams = ok(http.get("/v1/streams"))["streams"]
    assert cases.STREAMS.keys() <= {stream["id"] for stream in streams if "error" not in stream}
    jobs = {job["id"] for job in ok(http.get("/v1/jobs"))["jobs"]}
    assert jobs == {*RECORDED["ended"].values(), *RECORDED["queued"].values()}


@pytest.mark.parametrize("job", cases.JOBS)
def test_a_finished_job_gives_the_same_downloads(http, job):
    job_id, expected = RECORDED["ended"][job], RECORDED["jobs"][job]
    assert_holds(ok(http.get(f"/v1/jobs/{job_id}")), expected["status"])
    assert_holds(cases.downloads(http, job_id), expected["downloads"])
    assert cases.submit(http, job, RECORDED["table"], f"ended {job}") == job_id


@pytest.mark.parametrize("job", cases.JOBS)
def test_a_queued_job_is_run(http, job):
    job_id, expected = RECORDED["queued"][job], RECORDED["jobs"][job]
    status = cases.ended_status(http, job_id)
    assert status["status"] == "succeeded", status
    assert status["attempts"] == expected["status"]["attempts"]
    result = ok(http.get(f"/v1/jobs/{job_id}/result"))
    assert result["graphs"][0]["edges"]
    # The automatic choice of penalties may improve.
    names = ["labels"] if job == "auto" else ["labels", "graphs", "params", "objective"]
    assert_holds(result, {name: expected["downloads"]["json"][name] for name in names}, 0, 1e-3)


def test_no_route_is_gone(http):
    found = cases.routes(http)
    for route, parameters in RECORDED["routes"].items():
        assert set(parameters) <= set(found[route]), route
    for path in ("/", "/docs", "/healthz", "/readyz", "/metrics"):
        assert http.get(path).status_code == 200, path


def test_no_metric_is_gone(http):
    ok(http.post("/v1/streams/new/samples", json={"values": [1, 2]}))
    found = cases.metrics(http)
    for metric, labels in RECORDED["metrics"].items():
        assert set(labels) <= set(found[metric]), metric
