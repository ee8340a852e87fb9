"""What someone on call sets and reads: reviews, labels, silence, and sentences."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from driftgraph_app.client import Client, Incident
from driftgraph_app.streams.storage.keys import keys_of
from driftgraph_app.streams.wording import in_words, short_names
from driftgraph_app.times import as_text
from tests.support.streams import Subscriber, correlated, fitted, ok, post, refusal

ROWS = correlated(520)
ROWS[400:480, 1] = np.nan
TIMES = [as_text(1_700_000_000 + 60 * row) for row in range(len(ROWS))]


def test_a_review_reaches_every_replica_subscriber_and_copy(replicas, path):
    (first, second), name = replicas, path[12:]
    post(first.http, path, ROWS[:470])
    with (
        Client(first.url) as client,
        Subscriber(second, path) as live,
        closing(client.subscribe(name, incidents=True)) as events,
    ):
        live.receive(), next(events)
        assert client.review(name, 1, acknowledged=True).acknowledged
        told = live.receive()
        assert (told["event"], told["acknowledged"], told["seq"]) == ("reviewed", True, 470)
        assert next(each for each in events if isinstance(each, Incident)).acknowledged
        changes = [(first, {"verdict": "real"}), (second, {"note": "<b>ü</b>\n"})]
        with ThreadPoolExecutor() as pool:
            for done in [
                pool.submit(s.http.patch, f"{path}/incidents/1", json=c) for s, c in changes
            ]:
                ok(done.result())
    post(second.http, path, ROWS[470:])
    ok(
        second.http.post(f"{path}.copy/import", content=first.http.get(f"{path}/export").content),
        201,
    )
    found, copy = (ok(first.http.get(f"{each}/incidents/1")) for each in (path, f"{path}.copy"))
    said = {"acknowledged": True, "verdict": "real", "note": "<b>ü</b>\n", "outcome": "recovered"}
    assert found == copy == found | said
    with Subscriber(first, path, "?since=470") as late:
        assert [late.receive().get("event") for _ in range(3)] == [None, "reviewed", "closed"]
    cleared = ok(first.http.patch(f"{path}/incidents/1", json={"verdict": None, "note": None}))
    assert (cleared["acknowledged"], cleared["verdict"], cleared["note"]) == (True, None, "")


def test_a_wrong_review_or_setting_changes_nothing(replicas, path):
    http = replicas[0].http
    post(http, path, ROWS)
    before = [ok(http.get(path + part)) for part in ("", "/incidents")]
    for body in {}, {"verdict": "maybe"}, {"acknowledged": "yes"}, {"note": "x" * 4001}:
        refusal(http.patch(f"{path}/incidents/1", json=body), 422)
    refusal(http.patch(f"{path}/incidents/2", json={"acknowledged": True}), 404)
    for body, cause in [
        ({"labels": {"severity": "low"}}, "cannot start with"),
        ({"labels": {"a-b": "c"}}, "pattern"),
        ({"labels": {"team": "x" * 257}}, "256"),
        ({"labels": {f"l{n}": "x" for n in range(21)}}, "at most 20"),
        ({"expect_every": "soon"}, "length of time"),
        ({"expect_every": 0}, "length of time"),
        ({"labels": {"team": "db"}, "remove_nodes": ["none"]}, "no node"),
    ]:
        assert cause in refusal(http.patch(path, json={"params": {"fdr": 0.2}} | body), 422)
    assert [ok(http.get(path + part)) for part in ("", "/incidents")] == before


def test_labels_and_silence_are_listed(store, replicas, path):
    (first, second), name = replicas, path[12:]
    with Client(first.url) as client, Client(second.url) as other:
        client.create_stream(name)
        client.set_labels(name, team="db", site="a")
        assert client.expect_every(name, 15).last_row_at is None
        started = as_text(time.time() - 1)
        for row in ROWS[:3]:
            client.send(name, row)
        client.set_labels(name, site=None, tier="1")
        (info,) = other.streams(name)
        assert (info.labels, info.expect_every) == ({"team": "db", "tier": "1"}, "15s")
        assert info.last_row_at > started and not (info.silent or info.alert_status["armed"])
        backup = first.http.get(f"{path}/export").content
        copy = ok(first.http.post(f"{path}.copy/import", content=backup), 201)
        assert copy == ok(first.http.get(path)) | {"id": f"{name}.copy"}

        meta = keys_of(name).meta
        profile = json.loads(store.client.hget(meta, "profile")) | {"expected_since": 0}
        for age_s, silent in (10, False), (50, True):
            aged = {"profile": json.dumps(profile), "last_row_ms": int(time.time() - age_s) * 1000}
            store.client.hset(meta, mapping=aged)
            assert other.stream(name).silent == silent
        client.send(name, ROWS[3])
        assert not other.stream(name).silent


def test_open_incidents_come_worst_first_on_every_page(replicas, path):
    http, name = replicas[0].http, path[12:]
    for ending, size in {"a": 8, "b": 400, "c": 20, "d": 20, "e": 800}.items():
        rows = correlated(410)
        rows[400:, 0] += size
        post(http, path + ending, rows)
    ok(http.patch(f"{path}e/incidents/1", json={"acknowledged": True}))
    ok(http.patch(f"{path}b", json={"labels": {"team": "db"}}))
    query, pages, after = {"prefix": name, "state": "open"}, [], ""
    while after is not None:
        page = ok(http.get("/v1/incidents", params=query | {"limit": 2, "after": after}))
        pages, after = pages + page["incidents"], page["next"]
    assert pages == ok(http.get("/v1/incidents", params=query))["incidents"]
    order = [
        (each["severity"], each["acknowledged"], -each["changes"][0]["score"]) for each in pages
    ]
    assert len(pages) == 5 and order == sorted(order) and len(set(order)) >= 3
    assert [each["stream"][-1] for each in pages if each["labels"] == {"team": "db"}] == ["b"]


def test_sentences_have_times_and_short_names(replicas, path):
    http = replicas[0].http
    ok(http.put(path, json={"nodes": [f'up{{job="a",pod="web-{n}"}}' for n in range(5)]}), 201)
    for part in slice(401), slice(401, None):
        post(http, path, ROWS[part], TIMES[part])
    (alert,), (incident,) = (ok(http.get(f"{path}/{x}"))[x] for x in ("changes", "incidents"))
    assert alert["summary"] == f"Since {TIMES[400]}, up (web-1) has sent no value."
    ending = f" It recovered at {TIMES[incident['closed'] - 1]}."
    assert incident["summary"] == alert["summary"] + ending


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Since sample 1, sample 2 rose.", "Since 2023-11-14T22:13:20Z, sample 2 rose."),
        ("from 123456789 to 2.35e+09.", "from 123 million to 2.35 billion."),
        ("from 8000001000 to 8000002000", "from 8.000001 billion to 8.000002 billion"),
        ("id 12345678 is at 1450, not 0.12345678", "id 12345678 is at 1450, not 0.12345678"),
    ],
)
def test_wording(text, said):
    assert in_words(text, {1: 1.7e12, 2: 20}, ["id 12345678", "x"]) == said


def test_short_names_stay_distinct():
    assert list(short_names(["a/b/flow", "a/b/pump/speed"]).values()) == ["flow", "pump/speed"]
    assert list(short_names(['c{n="0"}', 'c{n="1"}']).values()) == ["c (n 0)", "c (n 1)"]
    alike = ["c", 'c{job="a"}']
    assert list(short_names(alike).values()) == alike


def test_a_wide_streams_graphs_are_those_of_its_snapshots(replicas, path):
    http, rows = replicas[0].http, correlated(300, 201)
    rows[270:, 1] = np.nan
    post(http, path, rows)
    found = ok(http.get(f"{path}/incidents"))["incidents"][-1]
    before, after = ok(http.get(f"{path}/incidents/{found['id']}"))["graphs"]
    assert 250 <= before["seq"] < found["changes"][0]["since"] <= found["opened"] <= after["seq"]
    assert before["edge_count"] == len(fitted(rows[: before["seq"]]).graph_.edges) > 0
