"""Comparing two periods of a stream, over HTTP."""

import numpy as np
import pytest

import driftgraph
from driftgraph.questions import Comparison
from driftgraph_app.client import Client
from tests.batch.cases import draw, linked

X = draw([linked(4, [(0, 1)], 0.5), linked(4, [(0, 1), (2, 3)], 0.5)], 400)[0]
TIMES = np.datetime64("2026-01-05T00:00") + np.arange(800)


@pytest.fixture
def compare(http, path):
    samples = [{"values": x, "time": f"{t}Z"} for x, t in zip(X.tolist(), TIMES, strict=True)]
    http.post(f"{path}/samples", json={"samples": samples}).raise_for_status()
    yield lambda before, after: http.get(
        f"{path}/compare", params={"before": before, "after": after}
    )
    http.delete(path)


def test_seqs_and_times_give_the_librarys_answer(compare):
    expected = driftgraph.compare(X[:400], X[400:])
    for periods in [
        ("1..400", "401..9999"),
        ("..400", "401.."),
        ("2026-01-01..2026-01-05T06:39:00Z", "2026-01-05T07:40:00+01:00..800"),
    ]:
        answer = compare(*periods).json()
        assert answer["periods"] == [[1, 400], [401, 800]] and not answer["cautions"]
        assert answer["edges"] == [pytest.approx(record) for record in expected.records]
    found = Comparison.from_dict(answer)
    assert found.summary == answer["summary"] and found.difference.edges[-1][:2] == ("x2", "x3")
    assert not compare("1..200", "201..400").json()["edges"]


def test_the_client(compare, server, path):
    with Client(server.url, key="") as client:
        found = client.compare(path.split("/")[-1], (None, TIMES[399].item()), (TIMES[400], 800))
    assert found.edges == [("x2", "x3", pytest.approx(0.5, abs=0.15))]
    assert found.labels == ("samples 1 to 400", "samples 401 to 800")


def test_a_refusal_names_the_cause(compare, http):
    for before, after, message in [
        ("1..500", "401..800", "both hold sample 401"),
        ("1..400", "900..950", "it retains 1 to 800"),
        ("400..1", "401..800", "no samples in before"),
        ("1-400", "401..800", "FIRST..LAST"),
        ("1..noon", "401..800", "neither a seq"),
        ("1..3", "401..800", "at least 8 rows"),
    ]:
        answer = compare(before, after)
        assert answer.status_code in (400, 422) and message in answer.json()["detail"]
    assert http.get("/v1/streams/nowhere/compare?before=1..9&after=10..19").status_code == 404
