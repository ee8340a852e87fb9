"""Today's server and worker, started on the Redis that each release left."""

from contextlib import ExitStack
from functools import cache

import pytest

from tests.release import service_cases as cases
from tests.release.online_cases import LAST_EDGES, NODES, STORED_AT, rows_of
from tests.release.recordings import RELEASES, as_opened, assert_holds, each, load
from tests.release.service_cases import SAVED_AT
from tests.support.streams import Subscriber, ok, post, weights_of


@pytest.fixture(scope="module")
def servers():
    with ExitStack() as stack:
        yield cache(lambda name: stack.enter_context(cases.serving(load(name, "service")["redis"])))


@pytest.fixture
def http(servers, release):
    return servers(release).http


@pytest.fixture
def recorded(release):
    return load(release, "service")


def assert_put_repeats(http, path, stream):
    put = cases.STREAMS[stream]
    if put is not None and not (stream in cases.PATCHES and "params" in put):
        ok(http.put(path, json=put), 200)


def up_to(seq, entries):
    return [entry for entry in entries if entry["seq"] <= seq]


def assert_reads(http, path, answers, saved):
    """What was stored up to sample `saved` is data. Today's engine computes the rest.

    Its unprepared matrices are the same, but not its alerts or its prepared graphs.
    """
    prepared = answers.get("/preparation", {}).get("params", {}).get("prepare")
    for part, expected in answers.items():
        found, route = ok(http.get(path + part)), part.partition("?")[0]
        if route == "":
            expected = expected | {"params": as_opened(expected["params"])}
            expected.pop("alert_status", None)
        elif route == "/preparation":
            learned = {"variables": expected["variables"]} if f"at={saved}" in part else {}
            expected = {"params": as_opened(expected["params"])} | learned
        elif route == "/changes":
            found, expected = (up_to(saved, answer["changes"]) for answer in (found, expected))
        elif route == "/history":
            rows = expected["history"]
            same = ["seq", "time"] if prepared else ["seq", "time", "deviation", "edges"]
            rows = [row if row["seq"] <= saved else {k: row[k] for k in same} for row in rows]
            expected = expected | {"history": rows}
        elif prepared and f"at={saved}" not in part:
            expected = {name: expected[name] for name in expected.keys() & {"seq", "time", "nodes"}}
        assert_holds(found, expected, where=path + part)
    return prepared


def assert_goes_on(http, path, stream, recorded):
    expected, start = recorded["streams"][stream], cases.SHORT.get(stream, STORED_AT)
    saved = 0 if stream in cases.SHORT else SAVED_AT
    assert_put_repeats(http, path, stream)
    # What a program that reads a stream's settings and sends them back would PUT.
    info = expected["opened"][""]
    ok(http.put(path, json={name: info[name] for name in ("model", "nodes", "params")}), 200)
    assert_reads(http, path, expected["opened"], saved)
    receipt = post(http, path, rows_of(stream, recorded["rows"])[start:])
    assert_holds(receipt, {name: expected["receipt"][name] for name in ("seq", "accepted")})
    if assert_reads(http, path, expected["ended"], saved):
        names = dict(zip(NODES, ok(http.get(path))["nodes"], strict=True))
        edges = weights_of(ok(http.get(f"{path}/graph")))
        assert edges.keys() >= {(names[source], names[target]) for source, target in LAST_EDGES}
    assert_put_repeats(http, path, stream)


@pytest.mark.parametrize(("release", "stream"), each(cases.STREAMS_OF))
def test_a_stored_stream_opens_whole_and_goes_on(servers, release, http, recorded, stream):
    path = f"/v1/streams/{stream}"
    if seq := cases.SHORT.get(stream, STORED_AT):
        request = cases.last_request(stream, rows_of(stream, recorded["rows"]))
        retry = http.post(f"{path}/samples", content=request, headers=cases.LAST_KEY)
        assert ok(retry)["seq"] == seq and retry.headers["Idempotent-Replayed"] == "true"
    assert_goes_on(http, path, stream, recorded)
    alerts = recorded["streams"][stream]["ended"]["/changes"]["changes"]
    with Subscriber(servers(release), path, "?since=0") as subscriber:
        for change in up_to(0 if stream in cases.SHORT else SAVED_AT, alerts):
            while (message := subscriber.receive())["type"] != "change":
                pass
            assert_holds(message, change)
            assert_holds(ok(http.get(f"{path}/changes/{change['seq']}")), change)


@pytest.mark.parametrize(("release", "stream"), each(cases.EXPORTED))
def test_an_export_imports_and_goes_on(http, recorded, stream):
    path, again = f"/v1/streams/imported-{stream}", f"/v1/streams/again-{stream}"
    ok(http.post(f"{path}/import", content=recorded["exports"][stream]), 201)
    ok(http.post(f"{again}/import", content=http.get(f"{path}/export").content), 201)
    assert_goes_on(http, path, stream, recorded)
    assert_goes_on(http, again, stream, recorded)


@pytest.mark.parametrize("release", RELEASES)
def test_the_stored_streams_and_jobs_are_listed(http, recorded):
    streams = ok(http.get("/v1/streams"))["streams"]
    assert recorded["streams"].keys() <= {one["id"] for one in streams if "error" not in one}
    jobs = {job["id"] for job in ok(http.get("/v1/jobs"))["jobs"]}
    assert jobs == {*recorded["ended"].values(), *recorded["queued"].values()}


@pytest.mark.parametrize(("release", "job"), each(cases.ENDED))
def test_a_finished_job_gives_the_same_downloads(http, recorded, job):
    job_id, expected = recorded["ended"][job], recorded["jobs"][job]
    assert_holds(ok(http.get(f"/v1/jobs/{job_id}")), expected["status"])
    found, files = cases.downloads(http, job_id), dict(expected["downloads"])
    # How GraphML lays out several graphs is not stored.
    assert {(*e,) for e in found["graphml"]} == {(*e[:2],) for e in files.pop("graphml")}
    assert_holds(found, files)
    assert cases.submit(http, job, recorded["table"], f"ended {job}") == job_id


@pytest.mark.parametrize(("release", "job"), each(cases.QUEUED))
def test_a_queued_job_is_run_as_it_was_meant(http, recorded, job):
    job_id, expected = recorded["queued"][job], recorded["jobs"][job]
    status = cases.ended_status(http, job_id)
    assert status["status"] == "succeeded", status
    assert status["attempts"] == expected["status"]["attempts"]
    result = ok(http.get(f"/v1/jobs/{job_id}/result"))
    assert result["graphs"][0]["edges"]
    # Automatic fits may improve.
    names = ["labels"] if "auto" in job else ["labels", "graphs", "params", "objective"]
    assert_holds(result, {name: expected["downloads"]["json"][name] for name in names}, 0, 1e-3)


@pytest.mark.parametrize("release", RELEASES)
def test_no_route_is_gone(http, recorded):
    found = cases.routes(http)
    for route, parameters in recorded["routes"].items():
        assert set(parameters) <= set(found[route]), route
    for path in ("/", "/docs", "/healthz", "/readyz", "/metrics"):
        assert http.get(path).status_code == 200, path


@pytest.mark.parametrize("release", RELEASES)
def test_no_metric_is_gone(http, recorded):
    ok(http.post("/v1/streams/new/samples", json={"values": [1, 2]}))
    found = cases.metrics(http)
    for metric, labels in recorded["metrics"].items():
        assert set(labels) <= set(found[metric]), metric
