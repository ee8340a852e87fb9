import numpy as np
import pandas as pd
import polars as pl
import pytest

from driftgraph import (
    CovariateVaryingNetwork,
    GraphicalLasso,
    InputError,
    ParameterError,
    TooLargeError,
)
from driftgraph.batch import interpolate
from tests.batch.cases import draw, linked

EDGES = [[(0, 1)], [(0, 1), (2, 3)], [(0, 1), (2, 3), (3, 4)], [(0, 1)], [(0, 1), (1, 2)]]
X, y = draw([linked(5, edges, 0.4) for edges in EDGES], (300, 400, 300, 500, 500))
# A 2 x 3 grid whose last cell never occurs.
SEX, DOSE = np.array(list("mmmff"))[y], np.array([0, 5, 50, 0, 5])[y]
COVARIATES = {"sex": SEX, "dose": DOSE}


def fit(labels=COVARIATES, **params):
    return CovariateVaryingNetwork(**{"alpha": 0.2, "beta": 0.02} | params).fit(X, labels)


def links(model):
    return [tuple(pair) for pair in np.argwhere(np.triu(model.weights_))]


@pytest.mark.parametrize(
    "labels",
    [
        COVARIATES,
        pd.DataFrame(COVARIATES),
        pl.DataFrame(COVARIATES),
        pd.DataFrame(COVARIATES).to_numpy(),
        list(zip(SEX, DOSE, strict=True)),
    ],
)
def test_the_grid_joins_neighbours_that_occur(labels):
    model = fit(labels)
    assert list(model.labels_) == [("m", 0), ("m", 5), ("m", 50), ("f", 0), ("f", 5)]
    assert links(model) == [(0, 1), (0, 3), (1, 2), (1, 4), (3, 4)]
    assert model.score(X, labels) == fit(y, weights=model.weights_).score(X, y)


@pytest.mark.parametrize(
    ("levels", "order", "ties"),
    [
        (["low", "middle", "high"], None, [("high", "middle"), ("low", "middle")]),
        (["red", "blue", "tan"], ["blue", "red", "tan"], [("blue", "red"), ("red", "tan")]),
        (["red", "blue", "tan"], None, [("blue", "red"), ("blue", "tan"), ("red", "tan")]),
    ],
)
def test_the_order_of_rows_changes_neither_the_grid_nor_the_graphs(levels, order, ties):
    labels, graphs = np.array(levels)[y % 3], []
    for seed in range(3):
        rows = np.random.default_rng(seed).permutation(len(X))
        model = CovariateVaryingNetwork(0.1, 0.05, order=order).fit(X[rows], labels[rows])
        assert sorted(tuple(sorted(model.labels_[[*link]])) for link in links(model)) == ties
        graphs.append([model.graphs_[k].adjacency for k in np.argsort(model.labels_)])
    assert np.allclose(graphs, graphs[0], atol=2e-3)


def test_a_chain_of_mixed_words_is_refused():
    with pytest.raises(InputError, match="no known order"):
        fit(np.random.default_rng(0).choice(["red", "blue", "tan"], len(X)), weights="chain")


def test_the_other_meta_graphs():
    assert links(fit(weights="chain")) == links(fit(y)) == [(0, 1), (1, 2), (2, 3), (3, 4)]
    assert len(links(fit(weights="full"))) == 10
    assert fit(weights="none").objective_ == pytest.approx(fit(beta=0).objective_)
    assert fit(weights="none", beta="auto").params_["beta"] == 0
    tripled = (3 * fit().weights_).tolist()
    assert fit(weights=tripled).objective_ == pytest.approx(fit(beta=0.06).objective_)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("ring", "one of"),
        (np.ones((4, 4)), "5 groups"),
        (np.ones((5, 4)), "square"),
        (-np.ones((5, 5)), "negative"),
        (np.tri(5), "symmetric"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(InputError, match=cause):
        fit(weights=weights)


def test_a_continuous_covariate_is_refused_with_advice():
    with pytest.raises(TooLargeError, match="bin continuous"):
        CovariateVaryingNetwork().fit(np.vstack([X, X]), np.arange(2 * len(X)))


def test_lambda_and_gamma_are_other_units_for_the_same_penalties():
    model = fit()
    gammas = {"gamma1": 2 * 80 / (5 * 5 * 4), "gamma2": 4 * 8 / (5 * 4 * 5 * 4)}
    for given in ({"lambda1": 80, "lambda2": 8}, gammas):
        other = CovariateVaryingNetwork(**given).fit(X, COVARIATES)
        assert other.params_ == pytest.approx(model.params_)
        assert {name: getattr(model, f"{name}_") for name in given} == pytest.approx(given)
    with pytest.raises(ParameterError, match="only one of alpha"):
        fit(gamma1=1)


def test_comparisons_between_the_graphs():
    model = fit()
    assert model.hamming_.tolist() == [[len(set(a) ^ set(b)) for a in EDGES] for b in EDGES]
    assert [edge[:2] for edge in model.core_graph_.edges] == [("x0", "x1")]
    assert model.graph_stats_[2] == {
        "label": ["m", 50],
        "rows": 300,
        "edges": 3,
        "unique_edges": 1,
        "density": 0.3,
        "mean_degree": 1.2,
        "max_degree": 2,
        "isolated_nodes": 0,
        "components": 2,
    }
    assert [edge[:2] for edge in model.interpolate([0, 20, 20, 0, 0]).edges][:2] == [
        ("x0", "x1"),
        ("x2", "x3"),
    ]
    for weights in ([1, 1], [0] * 5, [-1, 1, 1, 1, 1], "near"):
        with pytest.raises(InputError, match="weights"):
            model.interpolate(weights)


@pytest.mark.parametrize("seed", range(10))
def test_interpolation_is_the_minimiser_nearest_zero(seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.integers(-2, 5, (4, 6, 6)), 1)
    precision, weights = upper + upper.mT + 9 * np.eye(6), rng.integers(1, 4, 4)
    alpha, beta = rng.integers(0, 4), 1.0
    found = interpolate(precision, weights, alpha, beta)
    tried = np.array(sorted(range(-3, 6), key=abs))
    for i, j in zip(*np.triu_indices(6, 1), strict=True):
        costs = alpha * abs(tried) + beta * abs(precision[:, i, j] - tried[:, None]) @ weights
        assert found[i, j] == found[j, i] == tried[np.argmin(costs)]


def test_groups_dealt_from_heavy_tailed_rows_rarely_differ():
    rng, y, found = np.random.default_rng(0), np.arange(400) // 100, 0
    for _ in range(20):
        rows = rng.normal(size=(400, 10)).cumsum(axis=1) / np.sqrt(rng.chisquare(3, (400, 1)))
        model = CovariateVaryingNetwork(0.1, 0.05).fit(rows * (1 + y[:, None]), y)
        found += bool(model.covariate_edges_["y"])
    assert found <= 2


def test_a_group_that_lies_apart_has_the_weights_of_its_own_fit():
    rng = np.random.default_rng(0)
    wild = rng.normal(size=(800, 6)).cumsum(axis=1) / np.sqrt(rng.chisquare(2, (800, 1)))
    rows, y = np.vstack([50 + 9 * wild, rng.normal(size=(800, 6))]), np.arange(1600) // 800
    own = GraphicalLasso().fit(wild).graph_.adjacency
    shown = CovariateVaryingNetwork().fit(rows, y).graphs_[0].adjacency
    assert np.diag(shown, 1) == pytest.approx(np.diag(own, 1), abs=0.03)
