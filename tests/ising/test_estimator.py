"""The estimator as users meet it: input forms, refusals, conventions and results."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from driftgraph import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    ParameterError,
    TimeVaryingIsing,
    TooLargeError,
    simulate,
)

X = simulate.ising_sequence(d=6, n=60, patterns=3, active=1, duration=30).X
NAMES = list("abcdef")


def model(**params):
    return TimeVaryingIsing(**{"alpha": 2e-3, "tau": 0.01, "width": 10, "prepare": False} | params)


@pytest.fixture(scope="module")
def fitted():
    return model().fit(X)


@pytest.mark.parametrize(
    "recode",
    [
        lambda X: X > 0,
        lambda X: (X > 0).astype(np.uint8),
        lambda X: X.astype(int).tolist(),
        lambda X: pd.DataFrame(X > 0, columns=NAMES).astype("boolean"),
        lambda X: pl.DataFrame(X > 0, schema=NAMES),
        lambda X: np.where([True, False] * 3, X, X > 0),
    ],
)
def test_every_coding_gives_the_same_fit(fitted, recode):
    assert np.array_equal(model().fit(recode(X)).couplings_, fitted.couplings_)


@pytest.mark.parametrize(("coded", "stray"), [(X, 0), (X, 2), (X, 0.5), (1.0 * (X > 0), -1)])
def test_a_third_value_is_refused_and_the_fit_is_kept(fitted, coded, stray):
    frame = pd.DataFrame(coded.copy(), columns=NAMES)
    frame.loc[17, "d"] = stray
    kept = pickle.loads(pickle.dumps(fitted))
    with pytest.raises(InputError, match=f"row 17, column 'd' is {stray},"):
        kept.fit(frame)
    assert np.array_equal(kept.couplings_, fitted.couplings_)


@pytest.mark.parametrize(
    "params",
    [
        {"alpha": -1},
        {"tau": "none"},
        {"width": 0},
        {"width": np.nan},
        {"kernel": "gaussian"},
        {"tol": 0},
        {"max_iter": 0},
        {"callback": 3},
        {"prepare": "yes"},
        {"fdr": 0},
    ],
)
def test_bad_parameters_are_named(params):
    with pytest.raises(ParameterError, match=next(iter(params))):
        model(**params).fit(X)


@pytest.mark.parametrize(
    ("data", "stamps", "message"),
    [
        (X[:1], None, "at least 2"),
        (X[:, :1], None, "at least 2"),
        (np.ones((9, 3)), None, "constant"),
        (X, np.arange(59), "one label per row"),
        (X, np.r_[np.nan, 1:60], "missing"),
        (X, np.zeros((60, 2)), "one column"),
        (X, np.r_[:59, 1e300], "span"),
    ],
)
def test_unusable_data_is_refused(data, stamps, message):
    with pytest.raises(InputError, match=message):
        model().fit(data, stamps)


def test_a_problem_beyond_memory_is_refused_before_any_work():
    with pytest.raises(TooLargeError, match="fewer rows"):
        model().fit(np.tile(X, (10, 1000)))


def test_constant_and_empty_variables_are_isolated(fitted):
    padded = np.column_stack([np.ones(60), X, np.zeros(60), np.full(60, np.nan)])
    with pytest.warns(DataWarning) as caught:
        result = model().fit(padded)
    assert any("'x0', 'x7', 'x8'" in str(warning.message) for warning in caught)
    assert np.array_equal(result.couplings_[:, 1:7, 1:7], fitted.couplings_)
    assert not result.couplings_[:, [0, 7, 8]].any()
    assert (np.sign(result.fields_[:, [0, 7, 8]]) == [1, -1, 0]).all()
    assert result.score(padded) == pytest.approx(fitted.score(X))


@pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
@pytest.mark.parametrize("tau", [0, 0.01])
def test_a_stretch_with_no_data_has_no_graph(tau):
    gappy = X.copy()
    gappy[15:45] = np.nan
    result = model(tau=tau).fit(gappy)
    assert result.converged_
    assert np.abs(result.couplings_[30]).max() < 1e-4 < np.abs(result.couplings_[5]).max()


def test_stamps_set_the_order_and_their_unit_does_not_matter(fitted):
    order = np.random.default_rng(0).permutation(60)
    days = np.datetime64("2024-01-01") + 7 * np.arange(60)
    for stamps in (days, 0.1 * np.arange(60), 1_700_000_000 * 10**9 + np.arange(60)):
        result = model().fit(X[order], stamps[order])
        assert np.array_equal(result.labels_, stamps)
        assert np.allclose(result.couplings_, fitted.couplings_, atol=1e-3)
        assert result.score(X[order], stamps[order]) == pytest.approx(fitted.score(X), rel=1e-3)


def test_a_time_index_is_used_or_the_user_is_told():
    frame = pd.DataFrame(X, pd.date_range("2024-01-01", periods=60, tz="Asia/Tokyo"), NAMES)
    shuffled = frame.sample(frac=1, random_state=0)
    ordered, result = model(prepare=True).fit(frame), model(prepare=True).fit(shuffled)
    assert ordered.couplings_.any()
    assert np.array_equal(result.couplings_, ordered.couplings_)
    assert list(result.labels_) == list(frame.index)
    assert result.score(shuffled) == pytest.approx(ordered.score(frame))
    with pytest.warns(DataWarning, match="y=X.index"):
        model().fit(shuffled)
    advised = model().fit(shuffled, shuffled.index)
    assert np.array_equal(advised.couplings_, model().fit(frame).couplings_)


def test_stamps_with_their_own_index_go_by_it(fitted):
    frame, stamps = pd.DataFrame(X), pd.Series(np.arange(60)).sample(frac=1, random_state=0)
    assert np.array_equal(model().fit(frame, stamps).couplings_, fitted.couplings_)
    assert fitted.score(frame, stamps) == fitted.score(X)


def test_flipping_and_permuting_variables_does_the_same_to_the_fit(fitted):
    signs, order = np.array([1, -1, 1, 1, -1, -1]), [3, 0, 5, 1, 4, 2]
    result = model().fit((X * signs)[:, order])
    expected = (fitted.couplings_ * np.outer(signs, signs))[:, order][:, :, order]
    assert np.allclose(result.couplings_, expected, atol=1e-3)
    assert np.allclose(result.fields_, (fitted.fields_ * signs)[:, order], atol=1e-3)


def test_score_is_the_mean_log_pseudolikelihood(fitted):
    pull = fitted.fields_ + np.einsum("nij,nj->ni", fitted.couplings_, X)
    expected = (X * pull - np.log(2 * np.cosh(pull))).sum(axis=1).mean()
    assert fitted.score(X) == pytest.approx(expected)
    named = model().fit(pd.DataFrame(X, columns=NAMES))
    assert named.score(pd.DataFrame(X, columns=NAMES)[NAMES[::-1]]) == pytest.approx(expected)


def test_conventions(fitted):
    assert np.array_equal(fitted.couplings_, fitted.couplings_.mT)
    assert np.array_equal(fitted.graphs_[7].adjacency, fitted.couplings_[7])
    assert clone(fitted).get_params() == fitted.get_params()
    with pytest.raises(NotFittedError):
        clone(fitted).score(X)


def test_a_refit_leaves_nothing_of_the_last():
    result = model().fit(pd.DataFrame(X, columns=NAMES))
    assert (result.graphs_[0].nodes, result.clusters_.shape) == (NAMES, (60, 6))
    result.set_params(alpha=1).fit(X[:20, :4])
    assert not hasattr(result, "feature_names_in_")
    assert [graph.edges for graph in result.graphs_] == [[]] * 20
    assert (result.clusters_ == np.arange(4)).all()
    assert result.patterns_.shape == (0, 4, 4)


@pytest.mark.parametrize("max_iter", [1, 2, 5])
def test_running_out_of_iterations_warns(max_iter):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = model(max_iter=max_iter).fit(X)
    assert (result.converged_, result.n_iter_) == (False, max_iter)
    assert np.isfinite(result.objective_)


def test_a_warm_start_reaches_the_same_minimum(fitted):
    warm = model(alpha=1e-4, tau=0, warm_start=True).fit(X)
    warm.set_params(alpha=fitted.alpha, tau=fitted.tau).fit(X)
    assert np.allclose(warm.couplings_, fitted.couplings_, atol=2e-3)


def test_patterns_and_clusters_recover_the_triangles():
    data = simulate.ising_sequence(patterns=3, active=1, duration=120, seed=1)
    result = TimeVaryingIsing(5e-4, 0.01, 30).fit(data.X)
    rebuilt = np.einsum("nk,kij->nij", result.time_courses_, result.patterns_)
    assert simulate.relative_squared_error(result.couplings_, rebuilt) < 1e-5
    assert (result.singular_values_[:3] ** 2).sum() > 0.95 * (result.singular_values_**2).sum()
    for time in (10, 120, 240, 350):
        triangle = data.truth[time].any(axis=0)
        assert len(set(result.clusters_[time, triangle])) == 1


def test_independent_rows_count_in_full():
    spins = np.random.default_rng(0).choice([-1, 1], (60, 4)).repeat(5, axis=0)
    fits = (
        TimeVaryingIsing(1e-3, 0, 100, rows=rows).fit(spins) for rows in ("auto", "independent")
    )
    series, independent = (model.graphs_[0].standard_errors[0, 1] for model in fits)
    assert series > 1.4 * independent
