"""The default graphs against known truth: error rates, intervals, and what the model then holds."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from benchmarks import truth
from driftgraph import DataWarning, GraphicalLasso, TimeGraphicalLasso, simulate
from tests.batch.cases import GIVEN, GROUPED, assert_sound, draw, f1, linked, make, stack, weights

pytestmark = pytest.mark.filterwarnings("error")

BEFORE, AFTER = linked(8, [(0, 1), (2, 3), (4, 5)], 0.4), linked(8, [(0, 1), (2, 6), (4, 7)], 0.4)


def persistent(X):
    return lfilter([1], [1, -0.9], X, axis=0)


@pytest.mark.parametrize("kind", simulate.SERIES_KINDS)
def test_every_kind_of_series_gives_its_graph(kind):
    warnings.filterwarnings("ignore", "A common factor" if kind == "factor" else "^$")
    got = truth.measure(truth.batch, kind, 20, range(10, 11))
    assert got.pairs <= 1 / 190 and got.f1 >= 0.85


def test_intervals_cover_and_the_false_share_is_as_asked():
    got = truth.measure(truth.batch, "mixed", 20, range(10), n=500)
    assert truth.misses("mixed", got) == []


def test_p_values_are_uniform_without_a_graph():
    graph = GraphicalLasso().fit(simulate.series("walks", d=40, n=400, edges=0).X).graph_
    p_values = graph.p_values[np.triu_indices(40, 1)]
    assert np.quantile(p_values, [0.05, 0.5, 0.9]) == pytest.approx([0.05, 0.5, 0.9], abs=0.04)


@pytest.mark.parametrize("name", GIVEN)
def test_the_matrices_are_in_the_units_of_the_data_and_have_the_graphs_zeros(name):
    X, y = draw([BEFORE] * 2, 300)
    X = persistent(X) * np.arange(1, 9) + 50
    model = make(name, auto=True).fit(X, y)
    assert_sound(model)
    assert f1(BEFORE[None].repeat(len(model.graphs_), axis=0), model) > 0.85
    assert np.array_equal(stack(model.precision_) * (1 - np.eye(8)) != 0, weights(model) != 0)
    rows = X[y == 0] if name in GROUPED else X
    covariance, mean = stack(model.covariance_)[0], np.atleast_2d(model.location_)[0]
    assert np.sqrt(covariance.diagonal()) == pytest.approx(X.std(axis=0), rel=0.15)
    assert mean == pytest.approx(rows.mean(axis=0))
    density = multivariate_normal(mean, covariance).logpdf(rows).mean()
    assert model.score(rows, np.zeros(len(rows), dtype=int)) == pytest.approx(density)
    assert model.preparation_.summary.startswith("Persistence was removed from every variable;")
    assert all(low < 0.4 < high for _, low, high in model.graphs_[0].evidence()[:1])


@pytest.mark.parametrize("name", ["TimeGraphicalLasso", "CovariateVaryingNetwork"])
def test_small_groups_borrow_their_evidence(name):
    graphs = np.array([BEFORE] * 8 + [AFTER] * 8)
    X, y = draw(graphs, 30)
    model = make(name, auto=True).fit(persistent(X), y)
    assert f1(graphs, model) > 0.9
    # Alone, 30 rows would give the edge that never changes an error of 0.16.
    assert model.graphs_[0].standard_errors[0, 1] < 0.05


def test_a_weight_that_changes_is_not_shrunk_towards_its_neighbours():
    X, y = draw([linked(4, [(0, 1)], s) for s in (0.7, 0.7, 0.25, 0.25)], 500)
    found = weights(TimeGraphicalLasso().fit(X, y))[:, 0, 1]
    assert found == pytest.approx([0.7, 0.7, 0.25, 0.25], abs=0.06)


def test_edges_are_tested_exactly_when_series_are_prepared():
    X, y = draw([BEFORE], 200)
    tested = [
        model.fit(X, y).graphs_[0].p_values is not None
        for model in (
            GraphicalLasso(),
            GraphicalLasso(0.2, prepare=False),
            GraphicalLasso(0.2),
            GraphicalLasso(prepare=False),
            make("CovariateVaryingNetwork", auto=True, lambda1=20),
        )
    ]
    assert tested == [True, False, True, False, True]
    given = GraphicalLasso().fit_covariances(np.cov(X.T), 200).graph_
    assert given.p_values == pytest.approx(GraphicalLasso().fit(X).graph_.p_values, abs=0.02)


@pytest.mark.parametrize("name", GIVEN)
def test_a_given_penalty_joins_no_unrelated_walks(name):
    X = np.random.default_rng(0).standard_normal((900, 10)).cumsum(axis=0)
    y = np.arange(900) // 300
    assert not weights(make(name, alpha=0.05).fit(X, y)).any()
    assert weights(make(name, alpha=0.05, prepare=False).fit(X, y)).any()


@pytest.mark.parametrize("name", ["GraphicalLasso", "TimeGraphicalLasso"])
@pytest.mark.parametrize("unit", [1, 10])
def test_a_larger_penalty_keeps_only_stronger_edges(name, unit):
    precision = linked(6, [(0, 1)], 0.8) + linked(6, [(2, 3)], 0.3) - np.eye(6)
    X, y = draw([precision] * 2, 1000)
    X *= unit / X.std(axis=0)
    models = [make(name, alpha=a * unit**2, standardize=False) for a in (1e-3, 0.2, 0.5, 0.9, 50)]
    found = [[edge[0] for edge in model.fit(X, y).graphs_[-1].edges] for model in models]
    assert found == [["x0", "x2"], ["x0", "x2"], ["x0"], [], []]


def test_a_larger_fdr_keeps_more_edges():
    X = simulate.series(n=150).X
    few, many = (GraphicalLasso(fdr=fdr).fit(X).graph_ for fdr in (0.001, 0.3))
    assert {edge[:2] for edge in few.edges} < {edge[:2] for edge in many.edges}


@pytest.mark.parametrize("memory", [0.0, 0.9, 1.0])
@pytest.mark.parametrize("held", [False, True])
def test_a_slow_variable_keeps_its_edges(memory, held):
    chain = linked(6, [(0, 1), (1, 2), (3, 4)], 0.45)
    X = lfilter([1], [1, -memory], draw([chain], 2000)[0], axis=0)
    X[:, 1] = X[::5, 1].repeat(5)
    if held:
        model = GraphicalLasso(fdr=0.01).fit(X)
    else:
        X[np.arange(2000) % 5 > 0, 1] = np.nan
        with pytest.warns(DataWarning, match="missing"):
            model = GraphicalLasso(fdr=0.01).fit(X)
    assert model.graph_.adjacency == pytest.approx(np.eye(6) - chain, abs=0.1)
    assert f1(chain[None], model) == 1


def test_one_shared_rare_event_is_no_edge():
    X = draw([linked(5, [(0, 1)])], 400)[0]
    X[:, 3], X[:, 4] = np.isin(np.arange(400), [7, 90, 250]), np.isin(np.arange(400), [7, 133, 301])
    assert [edge[:2] for edge in GraphicalLasso().fit(X).graph_.edges] == [("x0", "x1")]


def test_cautions_warn_only_where_the_user_must_act():
    noise = simulate.series(edges=0).X
    (caution,) = GraphicalLasso().fit(noise).cautions_
    assert caution.startswith("No edge is supported")
    for X, cause in ((noise[:20], "too few rows"), (simulate.series("factor").X, "common factor")):
        with pytest.warns(DataWarning, match=cause) as caught:
            model = GraphicalLasso().fit(X)
        assert model.cautions_ == [str(warning.message) for warning in caught]


def test_strong_sparse_edges_are_no_common_factor():
    X = simulate.piecewise_stream("ggm", d=10, n=3000, change="rewire").X
    for rows in (X, X[:1500]):
        assert not any("common factor" in said for said in GraphicalLasso().fit(rows).cautions_)
    X = simulate.series("factor", d=10).X
    with pytest.warns(DataWarning, match="common factor"):
        GraphicalLasso().fit(X)
