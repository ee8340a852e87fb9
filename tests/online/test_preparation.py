"""Each part of the preparation, on readings whose right treatment is known."""

import itertools

import numpy as np
import pytest
from scipy import signal, stats

from driftgraph import GraphicalLasso, OnlineGGM
from tests.online.streams import quiet

pytestmark = quiet
N = 2500
ROWS = np.arange(N)
SHOCKS = np.random.default_rng(0).normal(size=(N, 3)) @ [[1, 0.6, 0], [0, 1, 0], [0, 0, 1]]
PERSISTENT = signal.lfilter([1], [1, -0.8], SHOCKS, axis=0)
DAILY = 4 * np.sin(2 * np.pi * ROWS / 24)[:, None]


def fitted(X, times=None):
    return OnlineGGM(false_alarm_interval=None, missing_codes=None).fit(X, times=times)


def preparation(model):
    return model._running.stream.preparation


def by_row(name, X, times=None):
    """A field of the preparation, after each row."""
    model, found = OnlineGGM(false_alarm_interval=None).start(["a", "b", "c"]), []
    for t in range(len(X)):
        model.advance(X[t : t + 1], None if times is None else times[t : t + 1])
        found.append(np.copy(getattr(preparation(model), name)))
    return np.array(found)


@pytest.mark.parametrize(
    ("times", "elapsed"),
    [
        ([0, 10, 20, 50, 60], [3, 1]),
        ([0, 10, 20, 9020, 9030], [900, 1]),
        ([0, 10, 20, 9020, 40], [900, 1]),
        ([0, 10, 20, -9000, 40], [1, 1]),
        ([0, 10, 20, np.nan, 40], [1, 1]),
    ],
)
def test_the_clock_counts_usual_steps_and_gets_over_a_wrong_time(times, elapsed):
    times = np.array(times, dtype=float)
    assert list(by_row("elapsed", SHOCKS[:5], times)) == [1, 1, 1, *elapsed]
    assert by_row("step", SHOCKS[:5], times)[[0, -1]] == pytest.approx([0, 10], 0.11)


RATE = 10 + SHOCKS[:, 0]
COUNTERS = {
    "rising": (RATE.cumsum(), True),
    "falling": (1e5 - RATE.cumsum(), True),
    "through zero": (RATE.cumsum() - 2e4, True),
    "below zero": (-RATE.cumsum(), True),
    "reset": (RATE.cumsum() % 1000, True),
    "refilled": (1000 - RATE.cumsum() % 1000, True),
    "often reset": (RATE.cumsum() % 120, True),
    "mostly idle": ((SHOCKS[:, 0] > 1).cumsum(), True),
    "reset too often": (RATE.cumsum() % 40, False),
    "walk": (SHOCKS[:, 0].cumsum(), False),
    "drifting walk": ((SHOCKS[:, 0] - 0.5).cumsum(), False),
    "wave": (np.sin(ROWS / 15), False),
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_stream_and_a_table_agree_on_what_is_a_counter(kind):
    column, expected = COUNTERS[kind]
    X = np.column_stack([column, SHOCKS[:, 1:]])[:1000]
    for model in fitted(X), GraphicalLasso(alpha=0.1, prepare=True).fit(X):
        assert model.preparation_["x0"]["counter"] == expected
        if kind in ("rising", "falling", "refilled"):
            sign = 1 if kind == "rising" else -1
            assert model.graph_.adjacency[0, 1] == pytest.approx(sign * 0.51, abs=0.08)


def test_a_held_value_is_no_reading():
    fresh = ~np.isnan(by_row("reading", np.repeat(SHOCKS[:50], 4, axis=0)))
    assert fresh[100:, 0].tolist() == [True, False, False, False] * 25


def test_the_autoregression_leaves_the_shocks():
    errors = by_row("error", PERSISTENT[:800])[400:]
    assert np.abs(errors - SHOCKS[400:800]).mean() < 0.1
    assert preparation(fitted(PERSISTENT)).carry == pytest.approx(0.8, abs=0.1)


def test_ranks_make_skewed_errors_normal():
    scores = by_row("score", np.exp(2 * SHOCKS[:600]))[200:, 2]
    assert abs(stats.skew(scores)) < 0.3
    assert np.corrcoef(scores, SHOCKS[200:600, 2])[0, 1] > 0.95


def test_a_spike_is_counted_and_a_lasting_jump_is_a_new_level():
    X = SHOCKS[:600] + np.column_stack([20 * (ROWS == 300), 20 * (ROWS >= 300), 0 * ROWS])[:600]
    outliers = preparation(fitted(X)).outliers
    assert list(outliers.spikes - preparation(fitted(SHOCKS[:600])).outliers.spikes) == [1, 0, 0]
    assert outliers.offset == pytest.approx([0, 20, 0], abs=0.5)


def test_cycles_are_removed_and_a_wandering_level_is_not_named_as_one():
    wandering = signal.lfilter([1], [1, -0.98], SHOCKS, axis=0)
    for n in range(1000, N, 300):
        model = fitted((wandering + 2 * DAILY)[:n], 3600 * ROWS[:n])
        assert [steps["cycles"] for steps in model.preparation_.values()] == 3 * [
            {"a daily cycle": 24}
        ]
    assert preparation(model).scale == pytest.approx(SHOCKS.std(axis=0), 0.2)


@pytest.mark.parametrize("shape", ["constant", "noise", "ramp", "after a gap"])
@pytest.mark.parametrize("X", [PERSISTENT, SHOCKS.cumsum(axis=0), (10 + SHOCKS).cumsum(axis=0)])
def test_a_burst_leaves_no_scar_a_thousand_rows_later(X, shape):
    for length, size in itertools.product((1, 2, 5, 300), (40, 9999, 3.4e38, -1e99)):
        clean, burst = X[: 2000 + length], X[: 2000 + length].copy()
        course = {"noise": SHOCKS[:length, 2], "ramp": np.linspace(1, 2, length)}.get(shape, 1)
        burst[1000 : 1000 + length, 0] = size * course
        burst[970 : 1000 if shape == "after a gap" else 0, 0] = np.nan
        expected, found = fitted(clean), fitted(burst)
        assert found.weights()[0] == pytest.approx(expected.weights()[0], abs=0.07)
        assert preparation(found).scale == pytest.approx(preparation(expected).scale, 0.2)


@pytest.mark.parametrize("size", [1e4, 1e22, 3.4e38])
def test_a_forecast_that_has_learned_a_wild_reading_recovers(size):
    model = fitted(PERSISTENT[:1000])
    parts = preparation(model)
    parts.autoregression.past[0] += size
    parts.autoregression.gram[0] += size**2 * np.eye(8).ravel()
    parts.outliers.offset[0], parts.scale[0] = -size, size
    model.partial_fit(PERSISTENT[1000:2000])
    assert model.weights()[0] == pytest.approx(fitted(PERSISTENT[:2000]).weights()[0], abs=0.05)
    assert parts.scale[0] == pytest.approx(1, 0.2)
