"""A stream's record of its incidents, whatever the detector finds."""

import pickle

import numpy as np

import driftgraph
from driftgraph import OnlineSBM, online
from driftgraph.online.incident import Alert, IncidentLog, Report
from driftgraph.online.stored import codec

NODES = ["a", "b", "c", "d"]


def start():
    return OnlineSBM(predict_steps=0, correct_steps=0, prepare=False).start(NODES)


def outages(*spans, rows=2000):
    X = np.random.default_rng(0).normal(size=(rows, len(NODES)))
    for node, first, last in spans:
        X[first:last, node] = np.nan
    return X


def alert(seq, number, *nodes):
    return Alert(online.Change(seq, 9.0, [], list(nodes[:5])), number, list(nodes), "warning")


def test_an_outage_is_an_incident_however_the_rows_are_split_or_stored():
    X, whole = outages((1, 600, 700), (2, 1700, 2000)), start()
    _, _, _, changes = trace = whole.advance(X)
    first, second = whole.incidents_
    assert isinstance(first, driftgraph.Incident)
    assert (first.id, first.nodes, first.outcome) == (1, ["b"], "recovered")
    assert 600 < first.opened < 700 < first.closed < 1200
    assert first.summary == f"{changes[0].summary} It recovered at sample {first.closed}."
    assert (second.id, second.nodes, second.closed, second.outcome) == (2, ["c"], None, None)
    assert first.changes + second.changes == changes
    assert [change.incident for change in changes] == [1, 2]
    assert [(i.id, i.closed) for i in trace.incidents] == [(1, None), (1, first.closed), (2, None)]

    pieces, states = start(), []
    for block in np.array_split(X, 37):
        pieces = pickle.loads(pickle.dumps(pieces))
        states += pieces.advance_by_rows(block)[1].incidents
    assert (states, pieces.incidents_) == (trace.incidents, whole.incidents_)


def test_an_incident_that_can_no_longer_be_watched_closes_and_its_id_is_not_used_again():
    X, model = outages((1, 600, 700), (2, 1700, 2000)), start()
    model.advance(X[:690])
    model.set_nodes([*NODES, "e"]).set_nodes(NODES)
    assert model.incidents_[0].closed is None
    model.set_params(false_alarm_interval=None)
    assert [(i.closed, i.outcome) for i in model.incidents_] == [(690, "accepted")]
    model.advance(X[690:800])
    model.set_params(false_alarm_interval=100_000).advance(X[800:])
    assert [(i.id, i.nodes) for i in model.incidents_] == [(1, ["b"]), (2, ["c"])]


def test_the_record_is_bounded_keeps_what_is_open_and_is_stored_whole():
    log, changes = IncidentLog(), []
    for seq in range(1, 151):
        alerts = [alert(seq, 7, "a", "gone"), alert(seq, 3, "b")]
        changes += log.take(Report(alerts, [(3, "recovered"), (99, "accepted")]), seq)[0]
    assert list(log.by_id) == [1, *range(53, 152)]
    assert [change.seq for change in log.by_id[1].changes] == [1, *range(132, 151)]

    stored = codec.decode(start().to_bytes())._replace(changes=changes[-100:], incidents=log)
    read = codec.decode(codec.encode(stored))
    assert (read.changes, vars(read.incidents)) == (changes[-100:], vars(log))
