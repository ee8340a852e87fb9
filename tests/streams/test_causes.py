"""Samples, explanations and backtests of a stream, and the causes that its incidents keep."""

import json
from itertools import pairwise

import numpy as np
import pytest

import driftgraph
from driftgraph_app.client import Client
from driftgraph_app.streams.causes import Stretch, explained
from driftgraph_app.streams.offline import OfflineStream
from driftgraph_app.times import as_text
from tests.support.streams import ok, post, refusal

NODES = ["x0", "x1", "x2", "x3", "x4"]
TIMES = [as_text(1_700_000_000 + 60 * row) for row in range(900)]
ROWS = np.random.default_rng(0).standard_normal((900, 5))
ROWS[600:660, 3] += 14
ROWS[1:, 1] += 2 * ROWS[:-1, 3]
ROWS[610:680, 0] -= 40
FIELDS = ("opened", "closed", "causes", "diagnosis", "periods")


def test_causes_are_revised_and_do_not_depend_on_batches_or_replicas(replicas, path):
    first, second = (replica.http for replica in replicas)
    post(first, path, ROWS, TIMES)
    cuts, lasts = [0, 590, *range(600, 625), 670, 900], set()
    for number, (start, stop) in enumerate(pairwise(cuts)):
        post((first, second)[number % 2], f"{path}.b", ROWS[start:stop], TIMES[start:stop])
        for incident in ok(first.get(f"{path}.b/incidents"))["incidents"][:1]:
            lasts.add(incident["periods"]["during"][1])
    assert len(lasts) >= 3
    whole, parts = (
        [ok(first.get(f"{each}/incidents/{n}")) for n in (1, 2)] for each in (path, f"{path}.b")
    )
    assert whole == parts
    assert [each["causes"][0]["node"] for each in whole] == ["x3", "x0"]
    evidence, (began, last) = whole[0]["evidence"], whole[0]["periods"]["during"]
    rows = evidence["series"][0]
    assert (
        rows["before"] + rows["during"] == ROWS[began - 1 - len(rows["before"]) : last, 3].tolist()
    )
    assert evidence["times"] == TIMES[began - 1 - len(rows["before"]) : last]


def test_track_finds_the_causes_that_the_service_does(http, path):
    post(http, path, ROWS, TIMES)
    stored = ok(http.get(f"{path}/incidents"))["incidents"]
    assert [each["causes"][0]["followers"] for each in stored] == [["x1"], []]
    offline = OfflineStream("ggm", {}, explains=True)
    offline.start(NODES)
    for start in range(0, 900, 70):
        offline.advance(ROWS[start : start + 70], TIMES[start : start + 70])
    tracked = json.loads(json.dumps(list(offline.incidents.values())))
    assert [[x[k] for k in FIELDS] for x in tracked] == [[x[k] for k in FIELDS] for x in stored]


def test_evidence_outlasts_the_samples_and_an_export(replicas, path):
    http = replicas[0].http
    post(http, path, ROWS[:750], TIMES[:750])
    kept = ok(http.get(f"{path}/incidents/1"))
    post(http, path, ROWS[:300])
    assert "no longer retains" in refusal(http.get(f"{path}/samples?since=600"), 422)
    ok(http.post(f"{path}.copy/import", content=http.get(f"{path}/export").content), 201)
    assert kept["evidence"]["series"] and ok(http.get(f"{path}.copy/incidents/1")) == kept


def test_the_client_reads_samples_and_explains_as_the_library_does(server, http, path):
    name, rows = path[12:], ROWS.copy()
    rows[5, 2] = np.nan
    post(http, path, rows, TIMES)
    page = ok(http.get(f"{path}/samples?since=3&limit=4&nodes=x2,x0"))
    assert (page["first_seq"], page["next"], page["times"]) == (4, 7, TIMES[3:7])
    assert page["values"][2] == [None, rows[5, 0]]
    assert ok(http.get(f"{path}/samples?since=900"))["values"] == []
    with Client(server.url) as client:
        found = client.samples(name, since=TIMES[1], until=20, nodes=["x2", "x4"])
        np.testing.assert_array_equal(found.values, rows[2:20, [2, 4]])
        told = client.explain(name, (None, 600), (TIMES[600], TIMES[609]))
        assert told == driftgraph.explain(rows[:600], rows[600:610])
        assert list(told.plot().data[1].y) == rows[599:610, 3].tolist()
        assert client.incident(name, 1).causes[0].node == "x3"
    for query, cause in [
        ("samples?nodes=x9", "no node 'x9'"),
        ("explain?before=1..700&during=650..", "must not overlap"),
        ("explain?before=1..5&during=650..", "needs 10 rows"),
        ("explain?before=1..5&during=soon", "FIRST..LAST"),
    ]:
        assert cause in refusal(http.get(f"{path}/{query}"), 422)


def test_a_backtest_scores_the_verdicts_and_changes_nothing(server, http, path):
    name = path[12:]
    post(http, path, ROWS, TIMES)
    with Client(server.url) as client:
        assert client.backtest(name)["recommended"] is None
        client.review(name, 1, verdict="real")
        before = http.get(f"{path}/incidents").json()
        found = client.backtest(name)
        (current,) = (x for x in found["settings"] if x["false_alarm_interval"] == 100_000)
        assert [(x["opened"], x["summary"]) for x in current["incidents"]] == [
            (x["opened"], x["summary"]) for x in before["incidents"]
        ]
        assert (found["recommended"], current["caught"], current["false"]) == (100_000, 1, 0)
        other = client.backtest(name, incidents=[(300, 320)])["settings"][-1]
        assert (other["caught"], other["false"]) == (0, 2)
    assert http.get(f"{path}/incidents").json() == before
    assert "nonsense" in refusal(
        http.post(f"{path}/backtest", json={"params": {"nonsense": 1}}), 422
    )


@pytest.mark.parametrize("params", [{"mode": "x0", "context": ["x4*"]}, {"transform": "diff"}])
def test_a_streams_settings_decide_what_is_compared(params):
    rows = np.random.default_rng(2).standard_normal((420, 5))
    rows[400:, 2] += 12
    if "mode" in params:
        rows[:, 0] = (np.arange(420) < 60) | (np.arange(420) >= 400)
        rows[:, 1] += 500 * rows[:, 0]
        rows[400:, 4] += 500
    else:
        rows = rows.cumsum(axis=0)
    whole = Stretch(NODES, rows, None, 1)
    causes = explained(whole.between(1, 400), whole.between(401, 420), params)[0].causes
    assert [cause.node for cause in causes if cause.clear] == ["x2"]
    assert causes[0].seen == pytest.approx(13, abs=1.5)


def test_a_fault_that_began_after_an_incident_opened_is_not_its_cause():
    nodes = ["db_lag", "web_lag", "auth_errors", "web_errors", "disk_use"]
    rows = np.random.default_rng(0).standard_normal((700, 5))
    rows[600:, 0] += 14
    rows[630:, 2] += 200
    rows[:, [1, 3]] += rows[:, [0, 2]]
    offline = OfflineStream("ggm", {}, explains=True)
    offline.start(nodes)
    offline.advance(rows, TIMES[:700])
    leaders = [each["causes"][0]["node"] for each in offline.incidents.values()]
    assert leaders == ["db_lag", "auth_errors"]
