"""Jobs on the embedded default give the library's result, from every kind of input."""

import csv
import gzip
import io
import uuid

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import driftgraph
from driftgraph import Graph, simulate
from driftgraph.traits import TRAITS
from driftgraph_app.jobs.api.schemas import JobResult
from tests.jobs.calls import QUICK, TINY, assert_same, body_of, result_of, submit

GRID = simulate.covariate_grid("erdos_renyi", d=6, n=60, seed=1)
SPINS = simulate.ising_sequence(d=6, n=60, patterns=2, seed=1)
CASES = {
    "glasso": ({}, TINY.X, None),
    "latent": ({}, TINY.X, None),
    "tgl": ({"psi": "group", "criterion": "cv", "cv_trials": 4}, TINY.X, TINY.y),
    "ltgl": ({"tau": 0.5, "eta": 0.5}, TINY.X, TINY.y),
    "cvn": ({}, GRID.X, GRID.y),
    "ising": ({"width": 20, "tau": 0.01}, SPINS.X, None),
}


@pytest.mark.parametrize("model", CASES)
def test_a_job_chooses_and_fits_what_the_library_does(server, model):
    params, X, y = CASES[model]
    job = submit(server.http, body_of(model, params, X, y))
    expected = getattr(driftgraph, TRAITS[model].estimator)(**params).fit(X, y)
    result = result_of(server.http, job)
    assert_same(result, expected)
    assert JobResult.model_validate(result).model_fields_set == result.keys()
    if model == "ltgl":
        assert result["rank"] == expected.rank_.tolist()
    if model == "cvn":
        assert result["labels"] == [list(label) for label in expected.labels_]
        assert result["hamming"] == expected.hamming_.tolist()


def test_missing_cells_and_text_labels(server):
    X = TINY.X.copy()
    X[::7, 1] = np.nan
    y = np.repeat(["t2", "t10", "t1"], 40)
    with pytest.warns(driftgraph.DataWarning) as caught:
        expected = driftgraph.TimeGraphicalLasso(**QUICK).fit(X, y)
    result = result_of(server.http, submit(server.http, body_of("tgl", QUICK, X, y)))
    assert_same(result, expected)
    assert result["labels"] == ["t1", "t2", "t10"]
    assert result["warnings"] == [str(warning.message) for warning in caught]


def test_dates_order_by_value(server):
    y = np.repeat(["2024-03-01", "2023-01-01", "2024-02-01"], 40)
    result = result_of(server.http, submit(server.http, body_of("tgl", QUICK, y=y)))
    assert_same(result, driftgraph.TimeGraphicalLasso(**QUICK).fit(TINY.X, y.astype("M8[D]")))
    assert result["labels"] == sorted(set(y))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_uploaded_file(server, pack):
    days = pd.date_range("2024-01-01", "2024-04-29", name="day")
    frame = pd.DataFrame(TINY.X, days, list("abcde"))
    files = {"file": ("table.csv", pack(frame.to_csv(sep=";", decimal=",").encode()))}
    form = {"model": "tgl", "params": '{"alpha": 0.1, "beta": 0.1}', "window": "1mo", "drop": "e"}
    result = result_of(server.http, submit(server.http, data=form, files=files))
    assert_same(result, driftgraph.TimeGraphicalLasso(**QUICK).fit(frame[list("abcd")], days.month))
    assert result["labels"] == ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]

    preview = server.http.post("/v1/tables/preview", files=files).json()
    assert (preview["columns"], preview["rows"]) == (list("abcde"), 120)
    assert (preview["time_column"], preview["head_times"][0]) == ("day", "2024-01-01")
    np.testing.assert_allclose(preview["head"], TINY.X[:5])

    refused = server.http.post("/v1/jobs", data=form | {"drop": "z"}, files=files)
    assert refused.status_code == 422 and "'z'" in refused.json()["detail"]


def test_a_streams_retained_samples_under_its_transform(server):
    stream, levels = uuid.uuid4().hex, TINY.X.cumsum(axis=0)
    made = server.http.put(f"/v1/streams/{stream}", json={"params": {"transform": "diff"}})
    assert made.status_code == 201, made.text
    samples = [{"values": row} for row in levels.tolist()]
    server.http.post(f"/v1/streams/{stream}/samples", json={"samples": samples}).raise_for_status()
    job = submit(server.http, {"model": "tgl", "params": QUICK, "stream": stream, "window": 40})
    expected = driftgraph.TimeGraphicalLasso(**QUICK, transform="diff").fit(levels, TINY.y)
    assert_same(result_of(server.http, job), expected)


@pytest.fixture(scope="module")
def cvn(server):
    """A finished job's path, and the library's model."""
    frame = pd.DataFrame(1000 * TINY.X * [1, 2, 3, 4, 5], columns=["=A1", "<b>", "c", "d", "e"])
    body = body_of("cvn", QUICK, frame.to_numpy())
    body["data"]["columns"] = list(frame.columns)
    job = submit(server.http, body)
    result_of(server.http, job)
    return f"/v1/jobs/{job}", driftgraph.CovariateVaryingNetwork(**QUICK).fit(frame, TINY.y)


def test_interpolation(server, cvn):
    path, model = cvn
    answer = server.http.post(f"{path}/interpolate", json={"weights": [2, 1, 0.5]})
    expected = model.interpolate([2, 1, 0.5])
    assert expected.edges
    found = Graph.from_node_link(answer.json())
    np.testing.assert_allclose(found.adjacency, expected.adjacency, atol=1e-9)
    for weights in ([1], [0, 0, 0], [1, -1, 1], "near"):
        refused = server.http.post(f"{path}/interpolate", json={"weights": weights})
        assert refused.status_code == 422 and "weights" in refused.json()["detail"]


def test_two_groups_are_compared_as_the_library_does(server, cvn):
    path, model = cvn
    answer = server.http.post(f"{path}/compare", json={"first": 0, "second": 2}).json()
    assert answer["summary"] == model.compare(0, 2).summary
    refused = server.http.post(f"{path}/compare", json={"first": 0, "second": 7})
    assert refused.status_code == 422 and "label 7" in refused.json()["detail"]


def test_too_many_windows_are_refused(server):
    X = np.random.default_rng(0).standard_normal((10_001, 2)).round(2)
    refused = server.http.post("/v1/jobs", json=body_of("tgl", QUICK, X, np.arange(len(X))))
    assert refused.status_code == 413 and "10,001 windows" in refused.json()["detail"]


def test_every_format_holds_the_same_graphs(server, cvn):
    path, model = cvn

    def get(kind):
        return server.http.get(f"{path}/result", params={"format": kind}).raise_for_status()

    arrays = np.load(io.BytesIO(get("npz").content))
    np.testing.assert_allclose(arrays["precision"], model.precision_, rtol=1e-7)
    np.testing.assert_allclose(arrays["adjacency"], [g.adjacency for g in model.graphs_], atol=1e-9)
    rows = list(csv.DictReader(io.StringIO(get("csv").text)))
    assert len(rows) == sum(len(graph.edges) for graph in model.graphs_)
    assert not any(row["source"].startswith("=") for row in rows)
    edges = [edge[:2] for graph in model.graphs_ for edge in graph.edges]
    read = nx.parse_graphml(get("graphml").text).edges()
    assert sorted(map(sorted, read)) == sorted(map(sorted, edges))
    assert get("html").text.startswith("<!doctype html>")


def test_a_part_of_a_result(server, cvn):
    path, model = cvn
    query = {"start": 1, "max_edges": 1, "extras": False}
    part = server.http.get(f"{path}/result", params=query).json()
    assert part["indices"] == [1, 2] and "hamming" not in part
    for graph, whole in zip(part["graphs"], model.graphs_[1:], strict=True):
        [edge] = graph["edges"]
        assert abs(edge["weight"]) == pytest.approx(np.abs(whole.adjacency).max())
