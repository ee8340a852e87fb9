import datetime as dt
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from driftgraph import InputError, TimeGraphicalLasso
from driftgraph.batch.solvers import Problem, solve
from tests.batch.cases import covariances, draw, linked, weights

X, y = draw([linked(4, [(0, 1)], s) for s in (0.6, 0.3, -0.3, -0.6)], 60)
DAYS = np.array([0, 1, 2, 12])
DATES = np.datetime64("2024-03-20") + DAYS


def fit(labels, rows=X, **params):
    return TimeGraphicalLasso(0.05, 0.3, tol=1e-8, **params).fit(rows, labels)


def test_gaps_divide_beta():
    S, counts = covariances(X, y)
    expected = solve(Problem(S, counts, 0.05, 0.3, gap_factors=np.array([1, 1, 0.1])), tol=1e-8)
    textbook = fit(7 * DAYS[y], prepare=False, standardize=False)
    assert textbook.objective_ == pytest.approx(expected.objective)
    assert fit(DAYS[y], spacing="even").objective_ == pytest.approx(fit(y).objective_)
    assert fit(DAYS[y]).objective_ < fit(y).objective_ - 0.01


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.astype("M8[ns]"),
        lambda dates: dates.astype("M8[ns]").astype(np.int64),
        lambda dates: dates - dates.min(),
        lambda dates: dates.tolist(),
        lambda dates: dates.astype("M8[s]").tolist(),
        lambda dates: [t.replace(tzinfo=dt.UTC) for t in dates.astype("M8[s]").tolist()],
        lambda dates: pd.Series(dates),
        lambda dates: dates.astype(str),
        lambda dates: [f"{date}T02:00+02:00" for date in dates],
        lambda dates: pd.DatetimeIndex(dates, tz="UTC").tz_convert("Europe/Dublin"),
        lambda dates: pd.DatetimeIndex(dates).to_period("D"),
        lambda dates: pl.Series(dates),
        lambda dates: pl.DataFrame({"day": dates.astype("M8[ms]")}),
    ],
)
def test_dates_of_any_kind_order_by_value_and_keep_their_gaps(convert):
    model = fit(convert(DATES[y][::-1].copy()), X[::-1])
    assert np.allclose(weights(model), weights(fit(DAYS[y])), atol=1e-4)
    assert len(set(json.loads(json.dumps([g.meta["label"] for g in model.graphs_])))) == 4


@pytest.mark.parametrize("convert", [list, np.array, pd.Series, pd.Categorical, pl.Series])
def test_words_without_an_order_go_by_first_appearance(convert):
    names = ["soak", "heat", "press", "cure"]
    model = fit(convert([names[t] for t in y]))
    assert list(model.labels_) == names
    assert np.array_equal(model.precision_, fit(y).precision_)


@pytest.mark.parametrize(
    "names", [["2023-12", "2024-01", "2024-02", "2024-03"], ["t1", "t2", "t9", "t10"]]
)
def test_months_and_numbered_words_order_themselves_and_are_evenly_spaced(names):
    model = fit(np.array(names)[y][::-1], X[::-1])
    assert list(model.labels_) == names
    assert np.allclose(weights(model), weights(fit(y)), atol=1e-4)
    assert model.score(X, np.array(names)[y]) == pytest.approx(fit(y).score(X, y), rel=1e-4)


def test_periods_in_words_follow_the_rows_times_or_the_order_that_is_given():
    names, mixed = ["soak", "heat", "press", "cure"], np.random.default_rng(0).permutation(240)
    labels = np.array(names)[y][mixed]
    with pytest.raises(InputError, match="no known order"):
        fit(labels, X[mixed])
    with pytest.raises(InputError, match=r"order lacks.*cure"):
        fit(labels, X[mixed], order=names[:3])
    model = fit(labels, X[mixed], order=names)
    assert list(model.labels_) == model.params_["order"] == names
    assert list(TimeGraphicalLasso(0.1, 0.1).fit(X[mixed], labels, times=mixed).labels_) == names
    year = list(pd.date_range("2023-10", periods=12, freq="MS").strftime("%b"))
    assert list(fit(np.repeat(year, 20)).labels_) == year


def test_ordered_categories_keep_their_order():
    order = ["none", "low", "mid", "high"]
    labels = [order[t] for t in y[::-1]]
    for series in (pd.Categorical(labels, order, True), pl.Series(labels, dtype=pl.Enum(order))):
        assert list(fit(series, X[::-1]).labels_) == order


def test_new_times_are_scored_by_the_nearest_graph_and_new_text_is_refused():
    model = fit(DATES[y])
    later = DATES[y] + np.where(y == 3, 100, 0) + np.timedelta64(5, "h")
    assert model.score(X, later) == model.score(X, DATES[y].tolist())
    with pytest.raises(InputError, match="same kinds"):
        model.score(X, y)
    with pytest.raises(InputError, match="'e' did not occur"):
        fit(np.array(list("abcd"))[y]).score(X[:2], ["a", "e"])


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (None, "requires y"),
        (y[1:], "240 rows and y has 239"),
        (np.where(y == 2, np.nan, y), "row 120 .* missing"),
        ([None, *"a" * 239], "row 0 .* missing"),
        (np.where(y == 1, np.datetime64("NaT"), DATES[y]), "row 60 .* missing"),
        ([1, *"a" * 239], "mixes number and text"),
        ([{}] * 240, "not a number, a date or text"),
        (np.column_stack([y, y]), "CovariateVaryingNetwork"),
    ],
)
def test_bad_labels(labels, cause):
    with pytest.raises(InputError, match=cause):
        fit(labels)
