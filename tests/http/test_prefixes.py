"""A key that is limited to a prefix sees nothing else, by any route that the service has."""

import json
import re

import pytest
from websockets.exceptions import InvalidStatus

from driftgraph import ParameterError
from driftgraph_app.client import Client
from driftgraph_app.settings import load_settings
from tests.jobs.calls import QUICK, body_of, submit
from tests.support.processes import Server, wait_until
from tests.support.streams import Subscriber, ok, post, refusal, rewired

ADMIN, DB, VIEWER = ({"Authorization": f"Bearer {key}-secret"} for key in ("admin", "db", "viewer"))
KEYS = "db-team write db-* db-secret, wall read db-* viewer-secret, ops write * ops-secret"
# Before and after the prefix, in the order of ids.
OWN, OTHERS = "db-main", ("ab-hidden", "db.hidden")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    env = {"DRIFTGRAPH_API_KEYS": "admin-secret", "DRIFTGRAPH_NAMED_KEYS": KEYS}
    with Server(tmp_path_factory.mktemp("shared"), env=env) as server:
        http, server.jobs = server.http, {}
        for stream in OWN, *OTHERS:
            post(http, f"/v1/streams/{stream}", rewired(1200), headers=ADMIN)
            headers = ADMIN | {"Idempotency-Key": stream}
            server.jobs[stream] = submit(
                http, {"model": "glasso", "stream": stream}, headers=headers
            )
        server.jobs["upload"] = submit(http, body_of("tgl", QUICK), headers=ADMIN)
        server.hidden = [job for name, job in server.jobs.items() if name != OWN]
        yield server


def routes_of(server):
    paths = ok(server.http.get("/openapi.json"))["paths"]
    return [(method, path, paths[path][method]) for path in paths for method in paths[path]]


def filled(path, id):
    return re.sub(r"{\w+}", "1", path.replace("{id}", id))


def everything(server):
    paths = [f"/v1/streams/{stream}{part}" for stream in OTHERS for part in ("", "/incidents")]
    paths += [f"/v1/jobs/{job}" for job in server.hidden]
    return [ok(server.http.get(path, headers=ADMIN)) for path in paths]


def test_no_route_shows_or_changes_what_is_anothers(shared):
    before, http = everything(shared), shared.http
    assert "hidden" in http.get("/v1/incidents", headers=ADMIN).text
    for method, path, operation in routes_of(shared):
        if "{id}" in path:
            absent, ids = ("0" * 24, shared.hidden) if "/jobs/" in path else ("absent", OTHERS)
            for id in ids:
                # As if it did not exist.
                there, not_there = (
                    http.request(method, filled(path, each), headers=DB) for each in (id, absent)
                )
                assert there.status_code in (403, 404, 422), (method, path)
                assert there.text.replace(id, absent) == not_there.text, (method, path)
            continue
        names = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
        queries = [[], *([(name, text)] for name in names for text in ("", "a", "d", *OTHERS))]
        for query in [*queries, [("prefix", "db-"), ("prefix", "a")], [("state", "open")]]:
            body = {"model": "glasso", "stream": OTHERS[0]} if method != "get" else None
            answer = http.request(method, path, params=query, json=body, headers=DB)
            if answer.is_success:
                assert not re.search("|".join(["hidden", *shared.hidden]), answer.text), path
            assert method == "get" or not answer.is_success, path
    assert everything(shared) == before


def test_only_a_job_names_a_stream_outside_its_path(shared):
    """Any other route that did would need `check_stream` too."""
    for method, path, operation in routes_of(shared):
        asked = json.dumps([operation.get("parameters"), operation.get("requestBody")])
        named = re.search(r'"(stream\w*)": \{"(?!value)|"name": "stream', asked)
        assert not named or path == "/v1/jobs", (method, path)


def test_no_feed_shows_what_is_anothers(shared):
    with pytest.raises(InvalidStatus, match="403"):
        Subscriber(shared, f"/v1/streams/{OTHERS[0]}", additional_headers=DB).__enter__()
    for job in shared.hidden:
        with Subscriber(shared, f"/v1/jobs/{job}", additional_headers=DB) as subscriber:
            assert subscriber.receive()["status"] == 404
    with Subscriber(shared, f"/v1/streams/{OWN}", additional_headers=VIEWER) as subscriber:
        assert subscriber.receive()["type"] == "snapshot"


def test_it_sees_all_of_its_own(shared, tmp_path):
    http = shared.http
    # Another's idempotency key is a new one.
    upload = submit(http, body_of("tgl", QUICK), headers=DB | {"Idempotency-Key": OTHERS[0]})
    with Client(shared.url, "viewer-secret") as client:
        assert [each.id for each in client.streams()] == [OWN]
        assert {each.stream for each in client.incidents()} == {OWN}
        assert [each.id for each in client.jobs()] == [upload, shared.jobs[OWN]]
        assert client.backup(tmp_path / "own.zip") == (1, 2, 0)
    page = ok(http.get("/v1/jobs?limit=1", headers=DB))
    rest = ok(http.get("/v1/jobs", params={"limit": 1, "after": page["next"]}, headers=DB))
    assert (rest["jobs"][0]["id"], rest["next"]) == (shared.jobs[OWN], None)
    metrics = http.get("/metrics", headers=VIEWER).text
    samples = [line for line in metrics.splitlines() if not line.startswith("#")]
    assert samples and all(f'stream="{OWN}"' in line for line in samples)
    assert "read-only" in refusal(http.delete(f"/v1/streams/{OWN}", headers=VIEWER), 403)
    ok(http.put("/v1/streams/db-new", headers=DB), 201)
    assert http.delete("/v1/streams/db-new", headers=DB).is_success
    wait_until(lambda: '"key":"db-team"' in shared.log())
    assert "secret" not in shared.log()


def test_settings_and_verdicts_record_the_name(shared):
    http, path, ops = shared.http, f"/v1/streams/{OWN}", {"Authorization": "Bearer ops-secret"}
    for headers, change in (
        (DB, {"params": {"forgetting": 0.98}, "labels": {"team": "db"}}),
        (ops, {"params": {"forgetting": 0.98}}),
        (ADMIN, {"remove_nodes": ["x0"]}),
    ):
        ok(http.patch(path, json=change, headers=headers))
    first = ok(http.get(f"{path}/incidents", headers=DB))["incidents"][0]["id"]
    ok(http.patch(f"{path}/incidents/{first}", json={"verdict": "noise"}, headers=DB))
    ok(http.patch(f"{path}/incidents/{first}", json={"note": "Seen."}, headers=ops))
    export = http.get(f"{path}/export", headers=DB).content
    ok(http.post(f"{path}-copy/import", content=export, headers=DB), 201)
    for each in path, f"{path}-copy":
        edits = ok(http.get(each, headers=DB))["edits"]
        assert [(edit["by"], edit["changed"]) for edit in edits] == [
            ("db-team", ["forgetting", "labels"]),
            (None, ["nodes"]),
        ]
        reviewed = ok(http.get(f"{each}/incidents/{first}", headers=DB))["reviewed"]
        assert (reviewed["by"], reviewed["verdict_by"]) == ("ops", "db-team")
    assert http.delete(f"{path}-copy", headers=DB).is_success


def test_it_cannot_plant_a_job_among_anothers(shared):
    job = shared.jobs[OTHERS[0]]
    export = shared.http.get(f"/v1/jobs/{job}/export", headers=ADMIN).content
    content = export.replace(job.encode(), b"1" * 24)
    refusal(shared.http.post(f"/v1/jobs/{'1' * 24}/import", content=content, headers=DB), 403)


@pytest.mark.parametrize(
    "keys",
    [
        "s3cret",
        "a write db- s3cret",
        "a all * s3cret",
        "a read * s3cret, b read a* s3cret",
        "a read a* used",
    ],
)
def test_a_bad_key_is_refused_unseen(keys):
    with pytest.raises(ParameterError, match="DRIFTGRAPH_NAMED_KEYS") as caught:
        load_settings(named_keys=keys, api_keys="used")
    assert "s3cret" not in str(caught.value)
