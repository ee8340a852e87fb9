"""What holds for all five estimators."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from driftgraph import ConvergenceWarning, InputError, ParameterError, TooLargeError
from tests.batch.cases import (
    GIVEN,
    GROUPED,
    assert_sound,
    covariances,
    make,
    marginal,
    pairs_data,
    stack,
    weights,
)

pytestmark = [pytest.mark.parametrize("name", GIVEN), pytest.mark.filterwarnings("error")]

X, y = pairs_data((80, 120, 60))
NAMES = list("abcdef")


def groups_of(name):
    return y if name in GROUPED else np.zeros_like(y)


def test_finds_the_graph_with_the_documented_shapes(name):
    model = make(name).fit(X, y)
    assert_sound(model)
    assert model.precision_.shape == ((3, 6, 6) if name in GROUPED else (6, 6))
    assert hasattr(model, "latent_") == hasattr(model, "rank_") == ("Latent" in name)
    assert len(model.graphs_) == len(model.labels_) == len(model.deviation_["precision"]) + 1
    for graph in model.graphs_:
        assert [edge[:2] for edge in graph.edges] == [("x0", "x1"), ("x2", "x3")]
        assert all(edge.weight > 0 for edge in graph.edges)
    assert np.allclose(stack(model.covariance_) @ marginal(model), np.eye(6))
    assert model.params_.items() >= GIVEN[name].items()
    assert model.search_path_ == []


def test_clone_and_pickle(name):
    model = make(name, tol=1e-5).fit(X, y)
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        twin.score(X, y)
    assert not hasattr(twin, "graphs_")
    restored = pickle.loads(pickle.dumps(model))
    assert restored.graphs_ == model.graphs_ == twin.fit(X, y).graphs_
    assert restored.score(X, y) == model.score(X, y)


def test_frames_name_the_nodes(name):
    expected = make(name).fit(X, y)
    for frame in (pd.DataFrame(X, columns=NAMES), pl.DataFrame(X, schema=NAMES)):
        model = make(name).fit(frame, y)
        assert list(model.feature_names_in_) == model.graphs_[0].nodes == NAMES
        assert np.array_equal(model.precision_, expected.precision_)
        assert model.score(frame[NAMES[::-1]], y) == pytest.approx(expected.score(X, y))
        assert not hasattr(model.fit(X, y), "feature_names_in_")


@pytest.mark.parametrize("auto", [False, True])
def test_units_and_offsets_never_change_the_graph(name, auto):
    units = np.array([1e-140, 1e140, 1e-9, 1.0, 7e5, 1.0])
    plain = make(name, auto).fit(X, y)
    model = make(name, auto).fit((X + np.array([0, 0, 0, 1e9, 5, -1e9])) * units, y)
    assert np.allclose(weights(model), weights(plain), atol=2e-3)
    assert np.array_equal(weights(model) != 0, weights(plain) != 0)
    assert np.allclose(model.precision_ * np.outer(units, units), plain.precision_, atol=1e-2)


def test_row_order_does_not_matter(name):
    order = np.random.default_rng(1).permutation(len(X))
    shuffled = make(name, tol=1e-8).fit(X[order], y[order])
    assert np.allclose(shuffled.precision_, make(name, tol=1e-8).fit(X, y).precision_, atol=1e-4)


def test_fit_is_fit_covariances_of_the_pooled_scale(name):
    S, counts = covariances(X * [1, 2, 3, 4, 5, 6], groups_of(name))
    scale = np.sqrt(np.einsum("t,tii->i", counts / counts.sum(), S))
    S.flags.writeable = False
    direct = make(name, tol=1e-8, prepare=False).fit_covariances(S, counts)
    model = make(name, tol=1e-8, prepare=False).fit(X * [1, 2, 3, 4, 5, 6], y)
    assert np.allclose(direct.scale_, scale)
    assert np.allclose(model.precision_, direct.precision_, atol=1e-5)
    assert model.objective_ == pytest.approx(direct.objective_)


@pytest.mark.parametrize("auto", [False, True])
def test_the_units_of_covariances_never_change_the_graph(name, auto):
    S, counts = covariances(X * [1e3, 1e3, 1e-2, 1e-2, 1, 1e-60], groups_of(name))
    model, plain = make(name, auto).fit_covariances(S, counts), make(name, auto).fit(X, y)
    assert np.array_equal(weights(model) != 0, weights(plain) != 0)
    assert np.allclose(weights(model), weights(plain), atol=0.01)


def test_objective_is_that_of_the_covariances_as_given(name):
    S, counts = covariances(X * [1, 2, 3, 1, 2, 3], groups_of(name))
    textbook = {"prepare": False, "standardize": False}
    model, given = make(name, **textbook).fit_covariances(S, counts), GIVEN[name]
    theta, low_rank = stack(model.precision_), stack(model.precision_) - marginal(model)
    off = 1 - np.eye(6)
    loss = np.einsum("tij,tij->t", S, marginal(model)) - np.linalg.slogdet(marginal(model))[1]
    change = np.abs(np.diff(theta, axis=0)) * (off if name == "CovariateVaryingNetwork" else 1)
    assert model.objective_ == pytest.approx(
        counts @ loss / counts.mean()
        + given["alpha"] * np.abs(theta * off).sum()
        + given.get("beta", 0) * change.sum()
        + given.get("tau", 0) * np.einsum("tii->", low_rank)
        + given.get("eta", 0) * np.abs(np.diff(low_rank, axis=0)).sum()
    )
    unscaled = make(name, **textbook).fit(X * [1, 2, 3, 1, 2, 3], y)
    assert unscaled.objective_ == pytest.approx(model.objective_, rel=1e-5)


def test_score_is_the_mean_log_density_of_the_cells_present(name):
    model = make(name).fit(3 * X + 2, y)
    rows, labels = pairs_data((4, 4, 4), seed=5)
    rows[[0, 0, 5, 9], [1, 2, 0, 4]] = np.nan
    densities = []
    for row, t in zip(rows, labels if name in GROUPED else 0 * labels, strict=True):
        seen = ~np.isnan(row)
        mean = (3 * X + 2)[groups_of(name) == t].mean(axis=0)
        covariance = np.linalg.inv(marginal(model)[t])[np.ix_(seen, seen)]
        densities.append(multivariate_normal(mean[seen], covariance).logpdf(row[seen]))
    assert model.score(rows, labels) == pytest.approx(np.mean(densities))


def test_transform_is_applied_to_fitted_and_scored_rows(name):
    prices = np.exp(np.vstack([np.zeros(6), X / 100]).cumsum(axis=0))
    model = make(name, transform="log_return", prepare=False)
    plain = make(name, prepare=False).fit(X / 100, y)
    labels = np.append(-1, y)
    assert np.allclose(weights(model.fit(prices, labels)), weights(plain), atol=1e-3)
    assert model.score(prices, labels) == pytest.approx(plain.score(X / 100, y), rel=1e-4)


def test_warm_start_saves_iterations(name):
    model = make(name, warm_start=True, tol=1e-7, alpha=0.05).fit(X, y)
    cold_iterations, cold = model.n_iter_, model.precision_
    assert model.fit(X, y).n_iter_ < cold_iterations
    assert np.allclose(model.precision_, cold, atol=1e-3)
    assert model.fit(X[:, :4], y).n_features_in_ == 4


@pytest.mark.parametrize("auto", [False, True])
def test_progress_rises_to_one(name, auto):
    seen = []
    make(name, auto, callback=seen.append).fit(X, y)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert ("searching" in {progress.stage for progress in seen}) == auto


def test_running_out_of_iterations_says_what_to_change(name):
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = make(name, alpha=0.01, max_iter=1, tol=1e-10).fit(X, y)
    assert caught[0].filename == __file__
    assert not model.converged_
    assert np.linalg.eigvalsh(marginal(model)).min() > 0


def test_workers_choose_what_fit_chooses(name):
    def through_json(value):
        return json.loads(json.dumps(value, allow_nan=False))

    def plan():
        return make(name, auto=True).plan_search(X, y)

    results = []
    while tasks := plan().next_tasks(results):
        done = [through_json(plan().run_task(through_json(task))) for task in tasks[::-1]]
        results += done[::-1]
    spread, serial = plan().finish(results), make(name, auto=True).fit(X, y)
    assert spread.search_path_ == serial.search_path_
    assert np.array_equal(spread.precision_, serial.precision_)
    again = make(name, **serial.params_)
    assert np.array_equal(again.fit(X, y).precision_, serial.precision_)


def test_bad_input_names_the_cause_and_changes_nothing(name):
    model = make(name).fit(X, y)
    before = pickle.dumps(model)
    S, counts = covariances(X, groups_of(name))
    attempts = {
        "infinite": lambda: model.fit(np.where(X > 3, np.inf, X), y),
        "shape": lambda: model.fit(X[:, 0], y),
        "at least 2 rows": lambda: model.fit(X[:1], y[:1]),
        "every value": lambda: model.fit(X * np.nan, y),
        "change its unit": lambda: model.fit(X * 1e200, y),
        "NaN": lambda: model.fit_covariances(S * np.nan, counts),
        "not symmetric": lambda: model.fit_covariances(np.triu(S), counts),
        "negative eigenvalue": lambda: model.fit_covariances(S - 2 * np.eye(6), counts),
        "positive": lambda: model.fit_covariances(S, 0 * counts),
        "to match S": lambda: model.fit_covariances(S, [5] * 7),
        "5 columns": lambda: model.score(X[:, :5], y),
    }
    for cause, attempt in attempts.items():
        with pytest.raises(InputError, match=cause):
            attempt()
    assert pickle.dumps(model) == before


def test_bad_parameters_are_refused_before_any_work(name):
    faults = {
        "alpha": [-1, np.nan, "0.1", True, None],
        "solver": ["newton"],
        "line_search": [3],
        "tol": [0],
        "max_iter": [0, 2.5],
        "center": ["mean", 1],
        "transform": ["sqrt"],
        "criterion": ["gic"],
        "callback": ["print"],
    }
    for parameter, values in faults.items():
        for value in values:
            with pytest.raises(ParameterError, match=parameter):
                make(name, **{parameter: value}).check_params()
    with pytest.raises(ParameterError, match="alhpa"):
        make(name).set_params(alhpa=1)


def test_a_problem_too_large_for_memory_is_refused_with_the_estimate(name):
    with pytest.raises(TooLargeError, match=r"200000 variables would need about [\d,.]+ GB"):
        make(name).plan_search(np.zeros((4, 200_000)), [0, 0, 1, 1])
