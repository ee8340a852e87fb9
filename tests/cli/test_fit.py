"""`driftgraph fit`, from the file to the summary."""

import json

import networkx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import driftgraph
from driftgraph import InputError
from driftgraph_app.cli import app
from tests.jobs.calls import assert_same

DAYS = pd.date_range("2023-01-01", "2023-12-31", name="day")


def fit(*args):
    result = CliRunner().invoke(app, ["fit", *map(str, args)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture
def frame():
    """`flow` follows `pump` until July, and `valve` from then on."""
    noise = np.random.default_rng(0).standard_normal((len(DAYS), 4))
    frame = pd.DataFrame(noise, DAYS, ["pump", "valve", "flow", "heat"])
    frame["flow"] += 2 * np.where(DAYS.month < 7, frame["pump"], frame["valve"])
    return frame


@pytest.fixture
def file(frame, tmp_path):
    frame.to_csv(tmp_path / "plant.csv")
    return tmp_path / "plant.csv"


def test_the_summary_says_what_changed_where(frame, file, tmp_path):
    printed = fit(file, "--model", "tgl", "--window", "1q", "--out", tmp_path / "out.json").stdout
    expected = driftgraph.TimeGraphicalLasso().fit(frame, DAYS.quarter)
    assert_same(json.loads((tmp_path / "out.json").read_text()), expected)
    assert f"chosen: alpha={expected.params_['alpha']:.4g}, beta=" in printed
    assert ["2023-10-01", "92", str(len(expected.graphs_[3].edges))] in [
        line.split()[:3] for line in printed.splitlines()
    ]
    finding, _, change, *moves = printed.splitlines()
    assert finding.startswith("The graph changes at 2023-07-01")
    assert change.startswith("Change at 2023-07-01")
    assert {line.split("  ")[2] for line in moves[:2]} == {"pump -- flow", "valve -- flow"}


def test_shuffled_rows_show_no_change(frame, tmp_path):
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "in.csv", index=False)
    printed = fit(tmp_path / "in.csv", "--window", "90").stdout
    assert printed.startswith("No change is supported") and "Change at" not in printed


def test_subjects_weights_gaps_and_evidence_reach_the_model(frame, tmp_path):
    series = frame.cumsum().set_axis(DAYS + pd.to_timedelta(50 * (DAYS.month > 3), "D"))
    who, counts = np.resize(["ann", "bo"], 365), np.resize([1, 2, 3], 365)
    series.assign(who=who, n=counts).to_csv(tmp_path / "in.csv")
    options = ["--model", "glasso", "--subject", "who", "--weight", "n", "--evidence"]
    printed = fit(tmp_path / "in.csv", *options, "--out", tmp_path / "out.csv").stdout
    model = driftgraph.GraphicalLasso().fit(series, subjects=who, sample_weight=counts)
    written = pd.read_csv(tmp_path / "out.csv").drop(columns="label")
    pd.testing.assert_frame_equal(written, model.graph_.to_frame("pandas", evidence=True))
    assert len(written) and model.preparation_.summary in printed


def test_a_window_counts_each_subjects_rows(frame, tmp_path):
    frame[:360].assign(who=np.repeat([7, 8, 9], 120)).to_csv(tmp_path / "in.csv", index=False)
    options = ["--subject", "who", "--window", "60", "--out", tmp_path / "out.json"]
    fit(tmp_path / "in.csv", *options)
    window, who = np.arange(360) % 120 // 60, np.arange(360) // 120
    expected = driftgraph.TimeGraphicalLasso().fit(
        frame[:360].to_dict("list"), window, subjects=who
    )
    assert_same(json.loads((tmp_path / "out.json").read_text()), expected)


def test_a_bootstrap_and_lagged_edges(frame, tmp_path):
    frame["heat"] += frame["pump"].shift(fill_value=0)
    frame.to_csv(file := tmp_path / "in.csv")
    options = [file, "--model", "glasso", "--param", "lags=1"]
    asked = ["--bootstrap", 20, "--report", tmp_path / "out.html"]
    printed = fit(*options, *asked, "--out", tmp_path / "out.csv").stdout
    found = driftgraph.bootstrap(driftgraph.GraphicalLasso(lags=1), frame, n=20, random_state=0)
    written = pd.read_csv(tmp_path / "out.csv").drop(columns="label")
    pd.testing.assert_frame_equal(written, found.to_frame("pandas"))
    assert found.summary in printed and "pump -> heat" in printed
    assert "Stability of edges" in (tmp_path / "out.html").read_text()
    fit(*options, *asked[:2], "--out", tmp_path / "out.npz")
    np.testing.assert_allclose(np.load(tmp_path / "out.npz")["bootstrap"][3, 0], found.inclusion)
    fit(*options, "--lagged", "--out", tmp_path / "out.graphml")
    directed = networkx.read_graphml(tmp_path / "out.graphml")
    assert directed.is_directed() and list(directed.edges) == [("pump", "heat")]


def test_two_covariates(frame, tmp_path):
    groups = pd.DataFrame({"half": (DAYS.month > 6) + 1, "shift": np.resize(["b", "a"], 365)}, DAYS)
    frame.join(groups).to_csv(tmp_path / "in.csv")
    options = ["--by", "half", "--by", "shift", "--param", "alpha=0.1", "--param", "beta=0.05"]
    fit(tmp_path / "in.csv", "--model", "cvn", *options, "--out", tmp_path / "out.json")
    result = json.loads((tmp_path / "out.json").read_text())
    assert result["labels"] == [[1, "b"], [1, "a"], [2, "b"], [2, "a"]]
    assert_same(result, driftgraph.CovariateVaryingNetwork(0.1, 0.05).fit(frame, groups))


def test_binary_data(frame, tmp_path):
    votes = (frame > 0).astype(int)[:60]
    votes.to_csv(tmp_path / "in.csv")
    params = {"alpha": 0.001, "tau": 0.001, "width": 20}
    options = [f"--param={name}={value}" for name, value in params.items()]
    fit(tmp_path / "in.csv", "--model", "ising", *options, "--out", tmp_path / "out.npz")
    arrays = np.load(tmp_path / "out.npz")
    expected = driftgraph.TimeVaryingIsing(**params).fit(votes)
    assert expected.couplings_.any() and arrays["labels"][0] == "2023-01-01"
    np.testing.assert_allclose(arrays["adjacency"], expected.couplings_, atol=1e-9)


def test_assumptions_and_warnings_go_to_standard_error(frame, tmp_path):
    frame.assign(stuck=1.0).to_csv(tmp_path / "in.csv")
    result = fit(tmp_path / "in.csv", "--report", tmp_path / "report.html")
    assert "12 windows of 1mo" in result.stderr and "stuck" in result.stderr
    assert "Note" not in result.stdout and "Warning" not in result.stdout
    assert "valve" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--window", "1m"], "for months, write 1mo"),
        (["--window", "30", "--by", "heat"], "not both"),
        (["--param", "alfa=1"], "did you mean 'alpha'"),
        (["--model", "ising"], "binary"),
        (["--transform", "log"], "line 2"),
        (["--weight", "heat"], "weight in line"),
        (["--model", "ising", "--subject", "heat"], "neither subjects"),
        (["--columns", "pump"], "2 variables"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(file, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(file, *options, "--out", tmp_path / "out.json")
    assert not (tmp_path / "out.json").exists()


def test_the_order_of_labels_is_stated_or_does_not_depend_on_the_rows(frame, tmp_path):
    def result(levels, seed, *options):
        rows = frame.assign(level=np.array(levels)[DAYS.month // 5])
        rows.sample(frac=1, random_state=seed).to_csv(tmp_path / "in.csv", index=False)
        given = "--param=alpha=0.1", "--param=beta=0.05", "--out", tmp_path / "out.json"
        fit(tmp_path / "in.csv", "--model", "cvn", "--by", "level", *given, *options)
        found = json.loads((tmp_path / "out.json").read_text())
        graphs = (driftgraph.Graph.from_node_link(graph).adjacency for graph in found["graphs"])
        return dict(zip(found["labels"], graphs, strict=True))

    usual, odd = ["low", "middle", "high"], ["dawn", "noon", "dusk"]
    expected = result(usual, 0)
    assert list(expected) == usual
    for levels, options in (
        (usual, []),
        (odd, ["--param", "order=dawn,noon,dusk"]),
    ):
        found = result(levels, 1, *options)
        assert list(found) == levels
        np.testing.assert_allclose([*found.values()], [*expected.values()], atol=1e-3)
    one, other = (result(odd, seed) for seed in (0, 1))
    np.testing.assert_allclose([one[k] for k in odd], [other[k] for k in odd], atol=1e-3)


def test_shuffled_rows_of_groups_are_prepared_in_order_of_time(frame, tmp_path):
    walks = frame.cumsum().assign(half=np.where(DAYS.month < 7, "before", "after"))
    walks.sample(frac=1, random_state=0).to_csv(tmp_path / "in.csv")
    fit(tmp_path / "in.csv", "--model", "cvn", "--by", "half", "--out", tmp_path / "out.json")
    expected = driftgraph.CovariateVaryingNetwork().fit(frame.cumsum(), walks["half"])
    assert_same(json.loads((tmp_path / "out.json").read_text()), expected)
