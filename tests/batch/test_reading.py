"""Subjects, times, weights, and inputs that carry labels of their own."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from driftgraph import (
    CovariateVaryingNetwork,
    DataWarning,
    GraphicalLasso,
    InputError,
    TimeGraphicalLasso,
)
from tests.batch.cases import GIVEN, make, pairs_data, weights

pytestmark = pytest.mark.filterwarnings("error")

NAMES = list("abcde")
PATHS = [
    {"fdr": 0.01},
    {"alpha": 0.3, "transform": "diff", "prepare": False},
    {"fdr": 0.01, "transform": "diff"},
]


def table(n=300, seed=0):
    X = np.random.default_rng(seed).standard_normal((n, 5))
    X[:, 1] += X[:, 0]
    return pd.DataFrame(X, columns=NAMES)


def only_ab(model):
    return all([edge[:2] for edge in graph.edges] == [("a", "b")] for graph in model.graphs_)


def walkers():
    return [table(40, seed).cumsum() + 100 * (-seed) ** 3 for seed in range(8)]


@pytest.mark.parametrize("params", PATHS)
def test_subjects_are_separate_series_in_any_order_and_container(params):
    parts, model = walkers(), GraphicalLasso(**params)
    X, ids = pd.concat(parts, ignore_index=True), np.repeat(list("stuvwxyz"), 40)
    expected = weights(model.fit(X, subjects=ids))
    assert only_ab(model)
    mixed = np.argsort(np.arange(320) % 40, kind="stable")
    for fit in (
        lambda: model.fit(X.iloc[mixed], subjects=pd.Series(ids)),
        lambda: model.fit([part[NAMES[::-1]] if k else part for k, part in enumerate(parts)]),
        lambda: model.fit([pl.DataFrame(part.to_dict("list")) for part in parts]),
        lambda: model.fit([part.to_numpy().tolist() for part in parts]),
    ):
        assert np.allclose(weights(fit()), expected, atol=1e-6)


@pytest.mark.parametrize("prepare", [True, False])
def test_a_subjects_own_level_is_no_edge(prepare):
    tables = [table(n, n) + level for n, level in ((80, -9), (120, 0), (100, 7))]
    model = GraphicalLasso(0.25, prepare=prepare).fit(tables)
    assert only_ab(model)
    assert model.score(tables) > model.score(pd.concat(tables))


def test_a_list_of_tables_takes_a_label_for_each_table_or_row():
    tables, model = [table(50, seed) for seed in range(4)], CovariateVaryingNetwork(0.3, 0.1)
    labels = np.repeat(["ill", "well", "ill", "well"], 50)
    expected = weights(model.fit(tables, labels))
    for y in (labels[::50], list(labels[::50]), np.split(labels, 4), {"group": labels[::50]}):
        assert np.array_equal(weights(model.fit(tables, y)), expected)


@pytest.mark.parametrize("params", PATHS)
def test_nothing_is_carried_across_a_gap(params):
    X, model = table(400).cumsum(), GraphicalLasso(**params)
    X.iloc[200:] += 300
    minutes = np.arange(400) + 40_000 * (np.arange(400) >= 200)
    dated = X.set_axis(pd.Timestamp("2025-03-01", tz="UTC") + pd.to_timedelta(minutes, "min"))
    expected = weights(model.fit(X, times=minutes))
    assert only_ab(model)
    for frame in (dated, dated.iloc[::-1], dated.sample(frac=1, random_state=0), dict(dated)):
        assert np.allclose(weights(model.fit(frame)), expected, atol=1e-6)


@pytest.mark.parametrize("alpha", ["auto", 0.25])
def test_years_that_were_joined_out_of_order_are_not_differenced_across(alpha):
    prices = np.exp(0.01 * table().cumsum() + 0.02 * np.arange(300)[:, None])
    year, order = np.repeat([2021, 2022, 2023], 100), np.r_[200:300, 0:200]
    model = TimeGraphicalLasso(alpha, 0.2, transform="log_return")
    with pytest.warns(DataWarning, match="not in the order"):
        assert only_ab(model.fit(prices.iloc[order], year[order]))
    timed = weights(model.fit(prices.iloc[order], year[order], times=order))
    assert np.allclose(timed, weights(model.fit(prices, year)))


@pytest.mark.parametrize("params", PATHS)
@pytest.mark.parametrize("side_by_side", [False, True])
def test_covariate_groups_are_separate_series(params, side_by_side):
    X, site = pd.concat(walkers(), ignore_index=True), np.arange(320) // 40
    order = np.argsort(np.arange(320) % 40, kind="stable") if side_by_side else np.arange(320)
    assert only_ab(CovariateVaryingNetwork(beta=1.0, **params).fit(X.iloc[order], site[order]))


def test_labels_and_weights_follow_their_index():
    X, y, w = table(), pd.Series(np.arange(300) // 100), pd.Series(np.arange(300) % 3)
    model = TimeGraphicalLasso(0.1, 0.05)
    expected, score = weights(model.fit(X, y, sample_weight=w)), model.score(X, y)
    y, w = y.sample(frac=1, random_state=0), w.sample(frac=1, random_state=1)
    assert np.array_equal(weights(model.fit(X, y, sample_weight=w)), expected)
    assert model.score(X, y) == score


@pytest.mark.parametrize("name", GIVEN)
@pytest.mark.parametrize("gaps", [False, True])
def test_a_weight_repeats_its_row(name, gaps):
    warnings.filterwarnings("ignore", ".*values are missing")
    X, y = pairs_data()
    X[::7, 1] = np.nan if gaps else X[::7, 1]
    w = np.random.default_rng(0).integers(0, 4, len(X))
    model = make(name, tol=1e-8, prepare=False).fit(X, y, sample_weight=w)
    repeated = make(name, tol=1e-8, prepare=False).fit(X.repeat(w, axis=0), y.repeat(w))
    assert np.allclose(weights(model), weights(repeated), atol=0.02 if gaps else 1e-6)
    assert np.array_equal(model.counts_, repeated.counts_)
    score = model.score(X, y, sample_weight=w)
    assert score == pytest.approx(model.score(X.repeat(w, axis=0), y.repeat(w)))


def test_the_unit_of_weights_adds_no_evidence():
    X, w = table(), np.random.default_rng(0).uniform(0.2, 3, 300)
    small, large = (GraphicalLasso().fit(X, sample_weight=w * unit).graph_ for unit in (1e-3, 1e6))
    assert np.allclose(small.p_values, large.p_values)
    assert small.standard_errors[2, 3] > GraphicalLasso().fit(X).graph_.standard_errors[2, 3]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"sample_weight": [1, 2]}, "one number per row"),
        ({"sample_weight": np.arange(300) - 1}, "row 0 is -1"),
        ({"sample_weight": np.zeros(300)}, "every weight"),
        ({"sample_weight": ["heavy"] * 300}, "must be numbers"),
        ({"subjects": [1, 2]}, "subjects must have one label per row"),
        ({"subjects": [None] * 300}, "of subjects is missing"),
        ({"times": ["noon"] * 300}, "ISO 8601.*row 0 is 'noon'"),
        ({"X": [table(), table().rename(columns={"a": "z"})]}, "table 1 .*missing.*'a'"),
    ],
)
def test_bad_arguments_are_named(given, cause):
    with pytest.raises(InputError, match=cause):
        GraphicalLasso().fit(**{"X": table()} | given)


def test_covariances_are_matched_by_their_labels():
    rows = pd.concat([table(), table(200, 1)]).assign(year=np.repeat([2020, 2021], [300, 200]))
    first, second = table().cov(), table(200, 1).cov()
    model = TimeGraphicalLasso(0.3, 0.1)
    expected = model.fit_covariances([first.to_numpy(), second.to_numpy()], [300, 200]).precision_
    for S, counts in (
        ([first, second.iloc[::-1, ::-1]], [300, 200]),
        ([first.iloc[::-1], second], [300, 200]),
        ({2020: first, 2021: second}, {2021: 200, 2020: 300}),
        (rows.groupby("year").cov(), rows.groupby("year").size().iloc[::-1]),
    ):
        assert np.allclose(model.fit_covariances(S, counts).precision_, expected)
        assert only_ab(model)
    with pytest.raises(InputError, match=r"S\[1\].*missing.*'a'"):
        model.fit_covariances([first, second.rename(index={"a": "z"}, columns={"a": "z"})], 300)


def test_an_index_of_several_levels_names_subjects_and_times():
    X, model = pd.concat(dict(zip("stuvwxyz", walkers(), strict=True))), GraphicalLasso(0.1)
    expected = weights(model.fit(walkers()))
    assert only_ab(model)
    days = pd.date_range("2024-01-01", periods=40)
    dated = X.set_axis(X.index.set_levels(days, level=1))
    for frame in (X, X.swaplevel().sort_index(), dated.sample(frac=1, random_state=0)):
        assert np.allclose(weights(model.fit(frame)), expected, atol=1e-6)
    calendar = pd.MultiIndex.from_product([range(25), range(12)], names=["year", "month"])
    assert model.fit(table().set_axis(calendar)).graphs_ == GraphicalLasso(0.1).fit(table()).graphs_


def driven():
    """a drives b, in daily rows."""
    X = table(600).assign(b=lambda X: X.b + 0.8 * X.a.shift(fill_value=0))
    return X.set_axis(pd.date_range("2024-01-01", periods=600, name="day"))


def test_times_of_any_kind_put_rows_that_are_newest_first_in_order():
    X, model = driven()[::-1], GraphicalLasso(0.1, lags=1)
    expected = model.fit(driven()).lagged_graph_
    assert [edge[:2] for edge in expected.edges] == [("a", "b")]
    text = pd.read_csv(io.StringIO(X.to_csv()))
    for frame, times in (
        (text.set_index("day"), None),
        (text, None),
        (X.reset_index(), None),
        (X.set_axis(X.index.date), None),
        (pl.read_csv(X.to_csv().encode()), None),
        (pl.read_csv(X.to_csv().encode(), try_parse_dates=True), None),
        (X.to_dict("list"), text.day.tolist()),
    ):
        assert model.fit(frame, times=times).lagged_graph_ == expected
    months = TimeGraphicalLasso(0.1, 1, lags=1).fit(X.to_dict("list"), X.index.strftime("%Y-%m"))
    assert [edge[:2] for edge in months.lagged_graph_.edges] == [("a", "b")]


@pytest.mark.parametrize("fault", ["set back", "restart", "1970", "2099"])
def test_a_faulty_clock_leaves_the_rows_in_their_order(fault):
    X, rows, model = driven(), np.arange(600), GraphicalLasso(0.1, lags=1)
    seconds = {
        "set back": 1.7e9 + 60 * rows - 1530 * (rows >= 300),
        "restart": 1.7e9 + 60 * (rows % 300) + 7 * (rows >= 300),
        "1970": np.where(rows == 200, 0, 1.7e9 + 60 * rows),
        "2099": np.where(rows == 0, 4.1e9, 1.7e9 + 60 * rows),
    }[fault]
    expected = model.fit(X).lagged_graph_.adjacency
    found = model.fit(X, times=seconds.astype("M8[s]")).lagged_graph_.adjacency
    assert np.allclose(found, expected, atol=1e-9 if fault == "1970" else 0.01)
