"""Incidents over HTTP and the WebSocket are the library's, whichever server takes which rows."""

from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from driftgraph_app.client import Client, Incident
from driftgraph_app.streams.storage.keys import keys_of
from tests.support.streams import Subscriber, correlated, fitted, ok, post, refusal

ROWS = correlated(1300)
ROWS[400:480, 1] = ROWS[1200:, 3] = np.nan
TIMES = [1000 + 10 * row for row in range(len(ROWS))]


def time_of(seq):
    return seq and TIMES[seq - 1]


def send(http, path, start=0, stop=None):
    post(http, path, ROWS[start:stop], TIMES[start:stop])


def listed(http, path, **query):
    return ok(http.get(f"{path}/incidents", params=query))["incidents"]


def opened(http, path):
    return [ok(http.get(f"{path}/incidents/{each['id']}")) for each in listed(http, path)]


def steps(messages):
    return [(each["id"], each["event"], each["seq"]) for each in messages]


@pytest.fixture(scope="module")
def expected():
    first, second = incidents = fitted(ROWS).incidents_
    assert (first.nodes, first.outcome) == (["x1"], "recovered")
    assert (second.nodes, second.closed) == (["x3"], None)
    return incidents


def test_an_incident_keeps_its_times_and_graphs_when_its_samples_are_gone(replicas, path, expected):
    http = replicas[0].http
    send(http, path)
    assert ok(http.get(path))["first_seq"] > expected[0].closed
    for served, incident in zip(opened(replicas[1].http, path), expected, strict=True):
        own = incident.to_dict()
        for change, alert in zip(served["changes"], own.pop("changes"), strict=True):
            assert (alert | {"time": time_of(alert["seq"])}).items() <= change.items()
        assert own.items() <= served.items()
        assert served["opened_time"] == time_of(incident.opened)
        assert served["closed_time"] == time_of(incident.closed)
        seqs = [incident.changes[0].since - 1, incident.opened]
        for graph, seq in zip(served["graphs"], seqs, strict=True):
            assert (graph["seq"], graph["time"]) == (seq, time_of(seq))
            assert graph["edges"] == fitted(ROWS[:seq]).graph_.to_node_link()["edges"] != []
    assert [each["id"] for each in listed(http, path, state="open")] == [2]
    assert [each["id"] for each in listed(http, path, state="closed")] == [1]
    assert "no incident 3" in refusal(http.get(f"{path}/incidents/3"), 404)
    refusal(http.get(f"{path}.none/incidents"), 404)


def test_replicas_a_crash_an_import_and_any_batching_change_nothing(replicas, path, expected):
    (first, second), (one, two) = replicas, expected
    send(first.http, f"{path}.whole")
    send(first.http, path, 0, 50)
    singly = [*range(one.opened - 3, one.opened + 3), *range(one.closed - 3, one.closed + 3)]
    with Subscriber(first, path) as live:
        live.receive()
        for turn, span in enumerate(pairwise([50, *singly, 900, 1150, 1300])):
            if span[0] == one.opened + 1:
                backup = first.http.get(f"{path}/export").content
                second.kill()
                second.start()
            send(replicas[turn % 3 == 0].http, path, *span)
        live.reach(len(ROWS))
    ok(second.http.post(f"{path}.copy/import", content=backup), 201)
    assert [
        each["stream"] for each in listed(first.http, "/v1", state="open", prefix=path[12:])
    ] == [path[12:] + ending for ending in ("", ".copy", ".whole")]
    send(second.http, f"{path}.copy", one.opened + 1)
    whole = opened(second.http, f"{path}.whole")
    assert opened(first.http, path) == opened(first.http, f"{path}.copy") == whole

    told = live.of_type("incident")
    assert steps(told) == [
        (1, "opened", one.opened),
        (1, "closed", one.closed),
        (2, "opened", two.opened),
    ]
    assert [each["outcome"] for each in told] == [None, "recovered", None]
    for since, missed in (0, told), (one.opened, told[1:]), (one.closed, told[2:]):
        with Subscriber(second, f"{path}.whole", f"?since={since}") as late:
            assert late.receive()["open_incidents"] == [2]
            while late.receive() != missed[-1]:
                pass
            assert late.of_type("incident") == missed


def test_the_list_for_all_streams_is_current_paged_and_outlasts_damage(
    store, replicas, path, expected
):
    (first, second), name, alerted = (each.http for each in replicas), path[12:], expected[0].opened
    for ending, stop in ("a", alerted - 3), ("b", None), ("c", 100):
        send(first, path + ending, 0, stop)
    for row in range(alerted - 3, alerted):
        send(first, f"{path}a", row, row + 1)
    with Client(replicas[1].url) as client:
        found = [each for each in client.incidents(state="open") if each.stream.startswith(name)]
        assert [(each.stream, each.id) for each in found] == [(f"{name}a", 1), (f"{name}b", 2)]
        assert client.incidents(f"{name}b", "open") == found[1:]
        assert len(client.incident(f"{name}b", 1).graphs) == 2
    pages, after = [], ""
    while after is not None:
        page = ok(second.get("/v1/incidents", params={"prefix": name, "limit": 1, "after": after}))
        pages, after = pages + page["incidents"], page["next"]
    assert [(each["stream"][-1], each["id"]) for each in pages] == [("a", 1), ("b", 1), ("b", 2)]

    store.client.set(keys_of(f"{name}a").open_incidents, "x")
    page = ok(second.get("/v1/incidents", params={"prefix": name, "state": "open"}))
    assert (len(page["incidents"]), page["damaged"]) == (1, [f"{name}a"])
    for ending in "abc":
        first.delete(path + ending)
    assert store.client.keys(f"*{name}*") == []
    refusal(second.get("/v1/incidents?state=shut"), 422)


def test_one_sample_may_have_several_alerts(replicas, path):
    http = replicas[0].http
    send(http, path, 0, 470)
    backup = ok(http.get(f"{path}/export"))
    (alert,) = backup["changes"]
    backup["changes"].append(alert | {"incident": 2})
    ok(http.post(f"{path}.copy/import", json=backup), 201)
    assert ok(http.get(f"{path}.copy/changes"))["changes"] == backup["changes"]
    assert ok(http.get(f"{path}.copy/changes/{alert['seq']}?incident=2"))["incident"] == 2
    backup["incidents"].clear()
    assert "incidents" in refusal(http.post(f"{path}.bad/import", json=backup), 422)


def test_turning_alerts_off_closes_an_incident_for_everyone(replicas, path):
    first, second = replicas
    send(first.http, path, 0, 470)
    with Subscriber(second, path) as live:
        live.receive()
        ok(first.http.patch(path, json={"params": {"false_alarm_interval": None}}))
        assert listed(second.http, "/v1", state="open", prefix=path[12:]) == []
        closing = live.receive()
    assert steps([closing]) == [(1, "closed", 470)]
    assert (closing["outcome"], closing["closed_time"]) == ("accepted", time_of(470))
    with Subscriber(second, path, "?since=470") as late:
        late.receive()
        assert late.receive() == closing


def test_a_place_in_a_deleted_stream_skips_nothing_of_the_next(replicas, path, expected):
    server = replicas[0]
    post(server.http, path, correlated(600))
    with Subscriber(server, path) as before:
        epoch = before.receive()["epoch"]
    server.http.delete(path)
    send(server.http, path, 0, 470)
    with Subscriber(server, path, f"?since=600&epoch={epoch}") as after:
        assert after.receive()["epoch"] != epoch
        assert after.receive()["seq"] == expected[0].opened
    with (
        Client(server.url) as client,
        closing(client.subscribe(path[12:], since=0, incidents=True)) as events,
    ):
        incident = next(event for event in events if isinstance(event, Incident))
    assert (incident.event, incident.opened) == ("opened", expected[0].opened)
