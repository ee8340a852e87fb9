"""Events over HTTP: how they are read, kept and named in incidents."""

import json

import numpy as np
import pytest

from driftgraph_app.streams.events import MAX_EVENTS
from driftgraph_app.streams.storage.keys import keys_of
from driftgraph_app.times import as_text
from tests.support.streams import correlated, ok, post, refusal

ROWS = correlated(450)
ROWS[400:, 1] = np.nan
TIMES = [as_text(1_700_000_000 + 60 * row) for row in range(len(ROWS))]


def events(http, path):
    return ok(http.get(f"{path}/events"))["events"]


def test_an_incident_names_the_last_deploy_before_it(replicas, path):
    first, second = (each.http for each in replicas)
    ok(first.put(path), 201)
    for text, row in ("old", 300), ("near", 395), ("earlier", 380), ("later", 440):
        body = {"kind": "deploy", "start": TIMES[row], "text": text}
        made = ok(first.post(f"{path}/events", json=body), 201)
        assert ok(second.post(f"{path}/events", json=body), 200) == made
    post(second, path, ROWS, TIMES)
    ok(first.post(f"{path}.copy/import", content=second.get(f"{path}/export").content), 201)
    assert events(first, f"{path}.copy") == events(second, path)
    for text in "near", "earlier":
        (incident,) = ok(second.get(f"{path}.copy/incidents"))["incidents"]
        (event,) = incident["events"]
        assert incident["summary"].endswith(f'after the deploy "{text}" of {event["start"]}.')
        assert first.delete(f"{path}.copy/events/{event['id']}").status_code == 204
    assert ok(second.get(f"{path}.copy/incidents/1"))["events"] == []
    refusal(first.delete(f"{path}.copy/events/{event['id']}"), 404)
    refusal(first.get(f"{path}.none/events"), 404)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"kind": "outage"}, "kind"),
        ({"kind": "maintenance"}, "needs an end"),
        ({"start": "soon"}, "neither a seq"),
        ({"start": "0001-01-01T00:00:00Z"}, "from 1970"),
        ({"start": 5, "end": TIMES[0]}, "both be times"),
        ({"start": TIMES[1], "end": TIMES[0]}, "must come after"),
        ({"nodes": ["y*"]}, "matches no node"),
        ({"nodes": ["x0"] * 101}, "100"),
        ({"text": "x" * 1001}, "1000"),
    ],
)
def test_a_wrong_event_is_refused(replicas, path, body, cause):
    http = replicas[0].http
    post(http, path, ROWS[:3])
    assert cause in refusal(http.post(f"{path}/events", json={"kind": "deploy"} | body), 422)
    assert events(http, path) == []


def test_only_an_event_that_has_ended_makes_room(store, replicas, path):
    http, coming = replicas[0].http, {"kind": "maintenance", "end": "1h"}
    post(http, path, ROWS[:3])
    made = ok(http.post(f"{path}/events", json=coming), 201)
    more = {key: json.dumps(made | {"id": key}) for key in range(2, MAX_EVENTS)}
    store.client.hset(keys_of(path[12:]).events, mapping=more)
    ok(http.post(f"{path}/events", json={"kind": "note", "start": 1_700_000_000}), 201)
    ok(http.post(f"{path}/events", json=coming), 201)
    assert [each["kind"] for each in events(http, path)] == ["maintenance"] * MAX_EVENTS
    assert "none has ended" in refusal(http.post(f"{path}/events", json=coming), 422)
