"""`find_changes`, on series whose changes are known."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from typer.testing import CliRunner

import driftgraph
from benchmarks.changes import UNCHANGING, flipped, market, persistent, rescaled
from driftgraph import Graph, InputError, find_changes
from driftgraph.evidence.regimes.measures import Measures
from driftgraph_app.cli import app
from driftgraph_app.client import Client

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
CUTS = [300, 520]
X = persistent(flipped(np.random.default_rng(1), CUTS, 800, 7), 0.8)
FRAME = pd.DataFrame(X, pd.date_range("2020-01-01", periods=800, name="day"), list("abcdefg"))


@pytest.fixture(scope="module")
def found():
    return find_changes(FRAME)


def test_changes_are_dated_with_their_edges_and_graphs(found):
    assert len(found) == 2 and len(found.graphs) == 3
    for k, (change, cut) in enumerate(zip(found, CUTS, strict=True)):
        assert change.low <= cut <= change.high < change.low + 30
        assert change.time == FRAME.index[change.row]
        assert change.kind == "edges" and change.p_value < 0.001
        assert {edge[:2] for edge in change.edges[:3]} == {("a", "b"), ("c", "d"), ("e", "f")}
        step = found.graphs[k + 1].adjacency - found.graphs[k].adjacency
        assert change.comparison.difference.adjacency[0, 1] == pytest.approx(step[0, 1])
    truth = 0.6 / np.hypot(1, 0.6) * np.array([1, -1, 1])
    assert np.allclose([graph.adjacency[0, 1] for graph in found.graphs], truth, atol=0.12)
    assert found.to_frame()["row"].to_list() == [change.row for change in found]
    assert len(found.to_frame("pandas", of="edges")) == sum(len(c.edges) for c in found)
    assert found.plot().layout.shapes and found.plot("grid").data
    assert pickle.loads(pickle.dumps(found))[1].edges == found[1].edges


def test_unchanging_series_seldom_change():
    series = (
        make(np.random.default_rng(k), 500, 6) for k in range(6) for make in UNCHANGING.values()
    )
    assert sum(bool(find_changes(each)) for each in series) <= 6  # of 60


def test_prices_that_wander_far_keep_their_scale():
    prices = (
        np.exp(0.012 * market(np.random.default_rng(k), 1000, 6).cumsum(0)) for k in range(15)
    )
    assert sum(bool(find_changes(each)) for each in prices) <= 2


def test_a_series_without_a_change_has_one_graph():
    found = find_changes(X[:300])
    assert not found and found.summary.startswith("No change") and len(found.graphs) == 1
    assert found.to_frame().is_empty() and found.plot().data


def test_scale_and_factor_are_told_from_edges():
    rng = np.random.default_rng(0)
    [change] = find_changes(rescaled(rng, [400], 800, 10))
    assert change.kind == "scale" and abs(change.row - 400) <= 5
    stocks = market(rng, 1000, 12)
    stocks[600:] += 1.5 * rng.standard_normal((400, 1))
    [change] = find_changes(stocks)
    assert change.kind == "factor" and abs(change.row - 600) <= 15


def test_order_units_and_containers_change_nothing(found):
    rows = [change.row for change in found]
    assert [c.row for c in find_changes(X * np.logspace(-9, 9, 7))] == rows
    newest_first = find_changes(FRAME[::-1])
    assert [(799 - c.row, c.time) for c in newest_first] == [(c.row, c.time) for c in found]
    frame = pl.DataFrame(X).with_columns(day=FRAME.index.to_numpy())
    assert [c.time for c in find_changes(frame)] == [c.time for c in found]
    assert [c.time for c in find_changes(X, times=0.5 * np.arange(800))] == [r / 2 for r in rows]
    summed = find_changes(np.c_[X.cumsum(axis=0), np.ones(800)], transform="diff")
    assert np.allclose([c.row for c in summed], rows, atol=3)


def test_block_sums_are_those_of_the_rows():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((200, 8)) < 0.1, np.nan, market(rng, 200, 8))
    measures = Measures(values, values)
    weights = rng.standard_normal(len(measures.kinds))
    by_row = measures.combined(weights, slice(20, 80)).reshape(6, 10).sum(axis=1)
    assert np.allclose(measures.sums(20, 10, 6) @ weights, by_row)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(X[:40], "at least 64 rows"), (X[:, :1], "2 variables"), ([X, X], "one series")],
)
def test_refusals(data, cause):
    with pytest.raises(InputError, match=cause):
        find_changes(data)


def test_the_command_and_a_job_agree_with_the_library(found, server, tmp_path):
    FRAME.to_csv(path := tmp_path / "rows.csv")
    out = tmp_path / "out.json"
    done = CliRunner().invoke(app, ["changes", str(path), "--out", str(out)])
    assert done.exit_code == 0 and f"at {found[0].time.date()} (edges" in done.output
    client = Client(server.url)
    job = client.submit_file("changes", path).id
    client.wait(job)
    assert b"Change of edges at" in client.download(job, "html")
    for document in map(json.loads, (out.read_bytes(), client.download(job, "json"))):
        assert [point["row"] for point in document["change_points"]] == [c.row for c in found]
        assert document["labels"][1:] == [str(change.time.date()) for change in found]
        for graph, own in zip(document["graphs"], found.graphs, strict=True):
            assert np.allclose(Graph.from_node_link(graph).adjacency, own.adjacency)
    with pytest.raises(driftgraph.DriftgraphError, match="finds its own periods"):
        client.submit_file("changes", path, window=100)
