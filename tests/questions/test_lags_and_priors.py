"""`lags` and `edge_penalties` in the Gaussian batch models."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from benchmarks.questions import f1, lagged_series, persistent, start
from driftgraph import GraphicalLasso, InputError, ParameterError, simulate
from tests.batch.cases import GIVEN, make, pairs_data, stack, weights

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")


def pairs(graph):
    return {edge[:2] for edge in graph.edges}


@pytest.mark.parametrize("options", [{}, {"alpha": 0.12}, {"lags": 3}])
def test_lagged_and_same_time_edges_are_told_apart(options):
    X, base, drive = lagged_series(0)
    model = GraphicalLasso(**{"lags": 1} | options).fit(X)
    same_shocks = GraphicalLasso().fit(persistent(start(0)[0], [base], 1500)).graph_
    assert f1(drive, model.lagged_graph_) > 0.9
    assert f1(base, model.graph_) > f1(base, same_shocks) - 0.05 > 0.75
    assert GraphicalLasso(**model.params_).fit(X).lagged_graph_ == model.lagged_graph_


def test_the_weight_is_the_partial_correlation_of_least_squares():
    X = np.random.default_rng(0).standard_normal((2000, 3))
    X[2:, 1] -= 0.4 * X[:-2, 0]
    assert not GraphicalLasso(lags=1).fit(X).lagged_graph_.edges
    graph = GraphicalLasso(lags=2).fit(X).lagged_graph_
    expected = np.corrcoef(X[2:, 1], X[:-2, 0])[0, 1]
    assert graph.edges == [("x0", "x1", pytest.approx(expected, abs=0.005))]
    [(p_value, low, high)] = graph.evidence()
    assert p_value < 1e-20 and high - low == pytest.approx(
        3.92 * (1 - expected**2) / 2000**0.5, rel=0.1
    )


@pytest.mark.parametrize("kind", ["walks", "smooth", "daily", "prices", "held", "counters"])
def test_series_without_drivers_get_next_to_no_lagged_edge(kind):
    X = simulate.series(kind, d=12, n=800).X
    assert len(GraphicalLasso(0.1, prepare=True, lags=2).fit(X).lagged_graph_.edges) <= 1


@pytest.mark.parametrize("name", GIVEN)
@pytest.mark.parametrize("prepare", [True, False])
def test_every_model_has_lags_and_none_reaches_across_subjects(name, prepare):
    X, y = pairs_data((300, 300))
    X[1:, 4] += 0.6 * X[:-1, 0]
    X[::11, 2], X[:, 5] = np.nan, 1
    model = make(name, lags=1, prepare=prepare)
    assert pairs(model.fit(X, y).lagged_graph_) == {("x0", "x4")}
    assert not model.fit(X, y, subjects=np.arange(600)).lagged_graph_.edges
    assert not hasattr(make(name).fit(X, y), "lagged_graph_")


def test_covariances_have_no_lags():
    with pytest.raises(ParameterError, match="lags need rows"):
        GraphicalLasso(lags=1).fit_covariances(np.eye(3), 100)


def multipliers():
    matrix = np.ones((6, 6))
    matrix[0, 1] = matrix[1, 0] = np.inf
    matrix[4, 5] = matrix[5, 4] = 0
    matrix[2, 3] = matrix[3, 2] = 2
    return matrix


def test_edge_penalties_agree_with_cvxpy():
    X, _ = pairs_data()
    matrix, theta = multipliers(), cp.Variable((6, 6), PSD=True)
    costs = 0.05 * np.where(np.isinf(matrix), 0, matrix) * (1 - np.eye(6))
    loss = cp.trace(np.corrcoef(X.T) @ theta) - cp.log_det(theta)
    penalty = cp.sum(cp.multiply(costs, cp.abs(theta)))
    least = cp.Problem(cp.Minimize(loss + penalty), [theta[0, 1] == 0]).solve(cp.CLARABEL)
    model = GraphicalLasso(0.05, edge_penalties=matrix, tol=1e-8, prepare=False).fit(X)
    assert np.allclose(model.precision_ * np.outer(*[X.std(axis=0)] * 2), theta.value, atol=1e-3)
    assert model.objective_ == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("name", GIVEN)
@pytest.mark.parametrize("auto", [True, False])
def test_known_edges_stay_and_forbidden_ones_go_whatever_the_test_says(name, auto):
    X, y = pairs_data()
    model = make(name, auto, edge_penalties=multipliers()).fit(X, y)
    for matrices in (weights(model), stack(model.precision_)):
        assert matrices[:, 4, 5].all() and matrices[:, 2, 3].all() and not matrices[:, 0, 1].any()
    params = json.loads(json.dumps(model.params_, allow_nan=False))
    assert make(name, **params).fit(X, y).graphs_ == model.graphs_


def test_a_frame_of_penalties_goes_by_its_names():
    names = list("abcdef")
    X, frame = (
        pd.DataFrame(pairs_data()[0], columns=names),
        pd.DataFrame(multipliers(), names, names),
    )
    shuffled = frame.loc[list("cabfed"), list("fbdace")]
    assert pairs(GraphicalLasso(edge_penalties=shuffled).fit(X).graph_) == {("c", "d"), ("e", "f")}
    with pytest.raises(InputError, match="must name the data's variables"):
        GraphicalLasso(edge_penalties=frame).fit(X.rename(columns={"a": "z"}))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((3, 3)), "there are 6 variables"),
        (np.ones(6), "square"),
        (-np.ones((6, 6)), "0 or more"),
        (np.tri(6), "symmetric"),
        ("none", "edge_penalties must be"),
    ],
)
def test_bad_penalties_name_the_cause(matrix, message):
    with pytest.raises((InputError, ParameterError), match=message):
        GraphicalLasso(edge_penalties=matrix).fit(pairs_data()[0])
