"""A backup that is taken under load, and restored to an empty Redis."""

import itertools
import stat
import threading
import zipfile
from types import SimpleNamespace

import pytest
import redis

from driftgraph_app.client import Client
from tests.jobs.calls import QUICK, body_of, endless_body, result_of, submit
from tests.support.processes import RedisServer, Server, wait_until
from tests.support.streams import (
    assert_state_equals,
    correlated,
    fitted,
    ok,
    post,
    refusal,
    rewired,
)

BUSY = correlated(5000)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with Server(folder, "--job-workers", 1) as server, Client(server.url) as client:
        http, stop = server.http, threading.Event()
        post(http, "/v1/streams/plant:1", rewired(1200))
        incident = client.incidents("plant:1")[0].id
        review = {"acknowledged": True, "verdict": "real", "note": "The valve."}
        ok(http.patch(f"/v1/streams/plant:1/incidents/{incident}", json=review))
        ok(http.patch("/v1/streams/plant:1", json={"labels": {"team": "a"}, "expect_every": "1d"}))
        ok(http.post("/v1/streams/plant:1/events", json={"kind": "deploy", "text": "v2"}), 201)
        ok(http.put("/v1/streams/empty"), 201)
        done = submit(http, body_of("tgl", QUICK))
        result = result_of(http, done)
        cancelled, live = submit(http, endless_body()), submit(http, endless_body())
        ok(http.delete(f"/v1/jobs/{cancelled}"))
        waiting = submit(http, body_of("tgl", QUICK))

        def load():
            for row in itertools.takewhile(lambda _: not stop.is_set(), BUSY):
                post(http, "/v1/streams/busy", row)

        (sender := threading.Thread(target=load)).start()
        try:
            least = wait_until(lambda: http.get("/v1/streams/busy").json().get("seq"))
            assert client.backup(file := folder / "all.zip") == (3, 4, 0)
        finally:
            stop.set()
            sender.join()
        ok(http.delete(f"/v1/jobs/{live}"))
        yield SimpleNamespace(**locals())


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    folder = tmp_path_factory.mktemp("target")
    with (
        RedisServer(folder) as store,
        Server(folder, "--redis-url", store.url, "--job-workers", 1) as server,
    ):
        yield server


def holdings(server):
    return [
        each["id"]
        for kind in ("streams", "jobs")
        for each in ok(server.http.get(f"/v1/{kind}"))[kind]
    ]


def test_a_damaged_file_is_refused_before_anything_is_applied(run, saved, target, tmp_path):
    whole = saved.file.read_bytes()
    with zipfile.ZipFile(saved.file) as archive:
        last = archive.infolist()[-2]
    flipped = bytearray(whole)
    flipped[last.header_offset + last.compress_size // 2] ^= 1
    renamed = b"streams/eMpty".join(whole.rsplit(b"streams/empty", 1))
    for content in b"", whole[:-1], whole[: len(whole) // 2], whole[100:], flipped, renamed:
        (file := tmp_path / "damaged.zip").write_bytes(content)
        done = run("restore", file, "--url", target.url)
        assert (done.code, "damaged, cut short or no backup" in done.err) == (1, True)
    assert not holdings(target)


def test_all_comes_back_and_nothing_is_overwritten(run, saved, target):
    http, restore = target.http, ("restore", saved.file, "--url", target.url)
    assert stat.S_IMODE(saved.file.stat().st_mode) == 0o600
    post(http, "/v1/streams/empty", correlated(3))
    done = run(*restore)
    assert (done.code, "'empty'" in done.err, holdings(target)) == (1, True, ["empty"])
    assert run(*restore, "--skip-existing").out.startswith("Restored 2 streams and 4 jobs. Already")
    assert ok(http.get("/v1/streams/empty"))["seq"] == 3

    parts = "", "/state", "/history", "/changes", "/events", "/samples", "/graph?at=700"
    parts += "/incidents", f"/incidents/{saved.incident}"
    paths = [f"/v1/streams/plant:1{part}" for part in parts]
    assert ok(http.get(paths[-1])).items() >= saved.review.items()
    paths += (f"/v1/jobs/{job}" for job in (saved.done, saved.cancelled, f"{saved.done}/result"))
    for path in paths:
        assert ok(http.get(path)) == ok(saved.http.get(path)), path
    seq = ok(http.get("/v1/streams/busy"))["seq"]
    assert seq >= saved.least
    post(http, "/v1/streams/busy", BUSY[seq : seq + 9])
    assert_state_equals(http, "/v1/streams/busy", fitted(BUSY[: seq + 9]))
    assert ok(http.delete(f"/v1/jobs/{saved.live}"))["status"] == "cancelled"
    assert result_of(http, saved.waiting)["graphs"] == saved.result["graphs"]


def test_a_jobs_import_is_checked_and_outlasts_its_expiry(saved):
    http, job = saved.http, "2" * 24
    export = http.get(f"/v1/jobs/{saved.done}/export").content
    assert "exists" in refusal(http.post(f"/v1/jobs/{saved.done}/import", content=export), 409)
    assert "keeps that id" in refusal(http.post(f"/v1/jobs/{job}/import", content=export), 422)
    old = export.replace(saved.done.encode(), job.encode()).replace(
        b'"finished":1', b'"finished":', 1
    )
    assert "not a whole" in refusal(http.post(f"/v1/jobs/{job}/import", content=old[:-9]), 422)
    status = ok(http.post(f"/v1/jobs/{job}/import", content=old), 201)
    assert (
        status["finished"]
        < "2002"
        < ok(http.get(f"/v1/jobs/{saved.done}"))["finished"]
        < status["expires"]
    )
    assert result_of(http, job) == saved.result


def test_a_failed_backup_leaves_the_last_one(run, saved, tmp_path):
    (file := tmp_path / "all.zip").write_bytes(b"the last one")
    post(saved.http, "/v1/streams/broken", correlated(3))
    with redis.Redis.from_url(saved.server.redis_url) as store:
        store.hset("dg:stream:{broken}:meta", "nodes", "?")
    done = run("backup", file, "--url", saved.server.url)
    assert (done.code, "streams/broken" in done.err) == (1, True)
    assert file.read_bytes() == b"the last one"
    assert sorted(each.name for each in tmp_path.iterdir()) == ["all.zip", "all.zip.incomplete"]
    assert "streams/plant:1" in zipfile.ZipFile(f"{file}.incomplete").namelist()
