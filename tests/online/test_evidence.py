"""Each part of the evidence, against an answer that is worked out without it."""

import numpy as np
import pytest
from scipy import signal

from driftgraph import OnlineGGM, online, simulate
from tests.online.streams import quiet

pytestmark = quiet


def fitted(X, **params):
    return OnlineGGM(false_alarm_interval=None, **params).fit(X)


def evidence(model):
    return model._running.stream.evidence


def test_scores_lose_a_shared_volatility():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 20)) * np.exp(rng.normal(size=(900, 1)))
    model, given, adjusted = fitted(X[:600]), [], []
    for row in X[600:]:
        given.append(np.nanstd(model.partial_fit(row)._running.stream.preparation.score))
        adjusted.append(np.std(evidence(model).scores.sample))
    assert np.std(adjusted) < np.std(given) / 2


def test_each_pair_is_correlated_over_the_rows_that_it_shares():
    X = np.random.default_rng(0).normal(size=(2000, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
    X[::2, 0] = X[1::2, 2] = np.nan
    correlations = evidence(fitted(X, memory=1000)).correlations
    assert correlations.matrix()[0, 1] == pytest.approx(0.5**0.5, abs=0.04)
    assert correlations.shared[0] == pytest.approx([1000, 1000, 0], abs=10)


@pytest.mark.parametrize("seed", range(3))
def test_strong_edges_are_the_textbook_partial_correlations(seed):
    """Three gauges nearly determine each other, as temperature and two kinds of humidity do."""
    rng, mixing = np.random.default_rng(seed), np.eye(5)
    mixing[:3, 1], mixing[0, 3], mixing[3, 4] = (-1, 0.3, 0.45), 1, 1
    X, inverse = rng.normal(size=(3000, 5)) @ mixing, np.linalg.inv(mixing.T @ mixing)
    X[rng.random(3000) < 0.6, 3] = np.nan
    model, expected = fitted(X[:600]), -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
    found = [model.partial_fit(rows).weights()[0] for rows in np.split(X[600:], 60)]
    assert found == pytest.approx([expected] * 60, abs=0.08)


@pytest.mark.parametrize("kind", ["shifts", "lagged"])
def test_a_shared_schedule_or_driver_joins_nothing(kind):
    models = (fitted(simulate.series(kind, n=800, edges=0, seed=seed).X) for seed in range(5))
    assert np.mean([model.weights() != 0 for model in models]) <= 0.01


def test_a_true_common_cause_is_kept_beside_a_shared_schedule():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 4)) + rng.normal(size=(2000, 1))
    scheduled = X + rng.uniform(3, 6, 4) * (np.arange(2000)[:, None] % 24 < 9)
    assert fitted(scheduled).weights().mean() == pytest.approx(0.25, abs=0.05)


def test_the_driver_is_found():
    X = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(1000, 4)), axis=0)
    X[1:, 2] -= 0.5 * X[:-1, 1]
    drivers = evidence(fitted(X)).drivers
    assert (drivers.driver[2], *np.sign(drivers.effect[[0, 2, 3]])) == (1, 0, -1, 0)


@pytest.mark.parametrize("d", [8, 100])
def test_the_graph_forgets_what_changed_and_keeps_the_rest(d):
    X = np.random.default_rng(0).normal(size=(1830, d))
    X[:1500, 1] += X[:1500, 0]
    X[1500:, 3] += 0.7 * X[1500:, 2]
    X[:, 4] += X[:, 0]
    X[:, 6] += 0.5 * X[:, 5]
    model = fitted(X[:1530])
    model._running.stream.forget([(0, 1), (3, 2)])
    model = online.from_bytes(model.to_bytes())
    for k, rows in enumerate(np.split(X[1530:], 6)):
        weights = model.partial_fit(rows).graph_.adjacency
        assert weights[0, 4] > 0.3 and weights[5, 6] > 0.3
        assert k < 1 or weights[2, 3] > 0.3
    assert weights[0, 1] == 0


def test_an_unprepared_stream_forgets_nothing():
    model = fitted(simulate.series(d=4, n=100).X, prepare=False)
    before = model.to_bytes()
    model._running.stream.forget([(0, 1)], [2])
    assert model.to_bytes() == before
