"""Preparation gives back the shocks behind a series, and says what it did."""

import numpy as np
import pytest
from scipy.signal import lfilter

from driftgraph import simulate
from driftgraph.data.times import Times
from driftgraph.prepare.layout import lay_out
from driftgraph.prepare.series import prepare_series
from driftgraph.prepare.slow import align_spans

pytestmark = pytest.mark.filterwarnings("error")

N, D = 1200, 6
SHOCKS = np.random.default_rng(0).standard_normal((N, D))
CLOCK = np.arange(N)[:, None]


def prepared(X, times=None, series=None):
    layout = lay_out(np.zeros(len(X), dtype=np.intp) if series is None else series, times)
    return prepare_series(X[layout.order], layout, [f"x{i}" for i in range(X.shape[1])])


def carried(shocks, memory):
    return lfilter([1], [1, -memory], shocks, axis=0)


def likeness(values, shocks=SHOCKS):
    seen = ~np.isnan(values).any(axis=1)
    return min(np.corrcoef(a, b)[0, 1] for a, b in zip(values[seen].T, shocks[seen].T, strict=True))


def test_independent_gaussian_rows_are_only_standardised():
    found = prepared(5 * SHOCKS + 3)
    assert np.allclose(found.values, (SHOCKS - SHOCKS.mean(0)) / SHOCKS.std(0))
    assert found.record.summary == "The values were used as given."


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (carried(SHOCKS, 0.9), "persistence removed"),
        (1e9 + SHOCKS.cumsum(0).cumsum(0), "persistence removed"),
        (SHOCKS + 30 * (CLOCK / N) ** 2, "persistence removed"),
        (np.vstack([p.cumsum(0) for p in np.split(9 + SHOCKS, 3)]), "differenced as a counter"),
        (np.exp(0.1 * SHOCKS.cumsum(0) + 0.01 * CLOCK), "logarithm taken"),
        (SHOCKS + 4 * np.sin(2 * np.pi * CLOCK / 17.3), "a cycle of 17.3 rows removed"),
        (SHOCKS.cumsum(0) + 9 * (CLOCK % 24 < 8), "a cycle of 24 rows removed"),
        (SHOCKS + 20 * (CLOCK % 30 == 0), "a cycle of 30 rows removed"),
        (SHOCKS + 5 * (CLOCK > 500), "1 level shift removed"),
        (SHOCKS**3, "ranked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_shocks_come_back(X, words):
    found = prepared(X)
    assert likeness(found.values) > 0.92
    assert all(words in each["words"] for each in found.record.values()), found.record["x0"]


def test_a_glitch_does_not_hide_persistence():
    X = carried(SHOCKS, 0.9)
    X[[100, 455, 900]] += 300
    found = prepared(X)
    assert likeness(found.values) > 0.95
    assert all(each["spikes"] == 3 for each in found.record.values())


def test_shared_volatility_is_evened_out():
    wild = SHOCKS * np.exp(np.random.default_rng(1).normal(0, 0.7, (N, 1)))
    sizes = np.corrcoef(prepared(wild).values.T ** 2)[np.triu_indices(D, 1)]
    assert abs(sizes.mean()) < 0.08 < np.corrcoef(np.abs(wild).T)[0, 1]


def test_cycles_are_named_by_the_clock_and_keep_their_phase_over_a_gap():
    hours = np.delete(np.arange(N + 55), slice(600, 655))
    X = SHOCKS + 3 * np.sin(2 * np.pi * hours / 24)[:, None] + 2 * np.cos(hours / 26.738)[:, None]
    found = prepared(X, Times(3600.0 * hours, dated=True))
    assert set(found.record["x0"]["cycles"]) == {"a daily cycle", "a weekly cycle"}
    assert "1 gap" in found.record.summary
    assert likeness(found.values) > 0.95


def test_nothing_is_forecast_across_series():
    walks = np.vstack([part.cumsum(0) for part in np.split(SHOCKS, 12)])
    series = np.arange(N) // 100
    found = prepared(walks + 1000 * series[:, None] ** 2, series=series)
    assert np.isnan(found.values[::100]).all()
    assert likeness(found.values) > 0.95


@pytest.mark.parametrize("key", [SHOCKS[:, 0], -SHOCKS[:, 0], np.round(3 * SHOCKS[:, 0])])
def test_rows_sorted_by_a_column_are_no_series(key):
    X = np.column_stack([key, SHOCKS[:, 1:] + key[:, None] / key.std()])
    X = X[np.argsort(key, kind="stable")]
    found = prepared(X)
    assert "sorted by 'x0'" in found.record.summary
    assert likeness(found.values, X) > 0.99


def test_a_lone_counter_is_not_taken_for_a_sorting():
    X = SHOCKS.copy()
    X[:, 0] = np.exp(X[:, 0] + X[:, 1]).cumsum()
    assert prepared(X).record["x0"]["counter"]


def test_held_and_stuck_readings_are_left_out_but_real_zeros_are_not():
    X = SHOCKS.copy()
    X[:, 0], X[700:, 1], X[:, 2] = X[::4, 0].repeat(4), X[700, 1], np.maximum(X[:, 2] - 0.5, 0)
    record = prepared(X).record
    assert [record[name]["held"] for name in ("x0", "x1", "x2")] == [900, 500, 0]


def test_a_slow_reading_stands_beside_the_sum_of_the_others_shocks():
    errors = SHOCKS[:, :2].copy()
    sums = errors[:, 1].reshape(-1, 4).sum(axis=1) / 2
    errors[:, 0], errors[3::4, 0] = np.nan, sums
    align_spans(errors, np.ones(2), np.zeros(N, dtype=np.intp))
    assert np.allclose(errors[3::4, 1], sums)
    assert errors[:, 1] @ errors[:, 1] == pytest.approx(SHOCKS[:, 1] @ SHOCKS[:, 1])


@pytest.mark.parametrize("kind", simulate.SERIES_KINDS)
@pytest.mark.parametrize("n", [2, 13, 60])
def test_short_and_gappy_series_of_every_kind_are_survived(kind, n):
    X = simulate.series(kind, d=5, n=n).X
    X[np.random.default_rng(n).random(X.shape) < 0.2], X[:, 4] = np.nan, np.nan
    values = prepared(X).values
    assert np.isnan(values[np.isnan(X)]).all() and not np.isinf(values).any()
