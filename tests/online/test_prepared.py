"""The default graph, by its error rates on series whose graph is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from driftgraph import DataWarning, OnlineGGM, OnlineSEM, ParameterError, online, simulate
from driftgraph_app.server import demo
from tests.online.streams import quiet

pytestmark = quiet
D, WEIGHT = 16, 0.3
RING = np.roll(np.eye(D), 1, axis=1) + np.roll(np.eye(D), -1, axis=1)
PAIRS = np.triu_indices(D, 1)


def shocks(seed, n=1500, weight=WEIGHT):
    covariance = np.linalg.inv(np.eye(D) - weight * RING)
    rows = np.random.default_rng(seed).multivariate_normal(np.zeros(D), covariance, n)
    return rows / np.sqrt(covariance[0, 0])


def persistent(X, carry=0.9):
    return signal.lfilter([1], [1, -carry], X, axis=0)


def cyclic(X, rng, *periods):
    steps = np.arange(len(X))[:, None]
    waves = (np.sin(2 * np.pi * steps / p + rng.normal(0, 0.5, D)) for p in periods)
    return X + 1.5 * sum(waves)


def counted(X, rng):
    totals = stats.poisson.ppf(stats.norm.cdf(X), 20).cumsum(axis=0)
    for start in range(250, len(X), 250):
        totals[start:] -= totals[start - 1]
    return totals


def shifted(X, rng):
    steps = np.zeros(X.shape)
    steps[200::300] = rng.choice([-30, 30], (len(steps[200::300]), 1))
    return X + steps.cumsum(axis=0)


SERIES = {
    "white": lambda X, rng: X,
    "persistent": lambda X, rng: persistent(X),
    "walk": lambda X, rng: 1e6 + X.cumsum(axis=0),
    "smooth": lambda X, rng: persistent(persistent(X), 0.8),
    "alternating": lambda X, rng: persistent(X, -0.8),
    "trend": lambda X, rng: X + 0.05 * np.arange(len(X))[:, None],
    "prices": lambda X, rng: np.exp(0.02 * X.cumsum(axis=0)),
    "skewed": lambda X, rng: np.exp(1.5 * X),
    "counts": lambda X, rng: stats.poisson.ppf(stats.norm.cdf(X), 2),
    "counters": counted,
    "volatile": lambda X, rng: X * np.exp(0.25 * persistent(rng.normal(size=(len(X), 1)), 0.95)),
    "spikes": lambda X, rng: persistent(X) + 80 * (rng.random((len(X), 1)) < 0.01),
    "shifts": shifted,
    "daily": lambda X, rng: cyclic(X, rng, 24),
    "daily and weekly": lambda X, rng: cyclic(X, rng, 24, 168),
    "uneven period": lambda X, rng: cyclic(X, rng, 17.3),
    "slow cycle": lambda X, rng: cyclic(X, rng, 700),
    "persistent cycle": lambda X, rng: 4 * cyclic(persistent(X) / 4, rng, 48),
    "timer": lambda X, rng: X + 5 * (np.arange(len(X))[:, None] % 10 == 0),
    "scattered gaps": lambda X, rng: np.where(rng.random(X.shape) < 0.1, np.nan, persistent(X)),
}


def found(model):
    """How many edges of the ring a model has, and how many others."""
    edges = model.graph_.adjacency != 0
    return (edges * RING).sum() // 2, (edges * (1 - RING)).sum() // 2


@pytest.mark.parametrize("kind", SERIES)
@pytest.mark.parametrize("Model", [OnlineGGM, OnlineSEM])
def test_the_graph_is_found_and_none_is_invented(Model, kind):
    def tally(weight):
        series = (
            SERIES[kind](shocks(s, weight=weight), np.random.default_rng(s)) for s in range(4)
        )
        return np.sum([found(Model().fit(X)) for X in series], axis=0)

    assert tally(0).sum() <= 0.005 * 4 * len(PAIRS[0])
    true, false = tally(WEIGHT)
    assert 2 * true / (4 * D + true + false) >= 0.9


def test_rare_events_that_happen_to_coincide_make_no_edge():
    X = np.random.default_rng(0).poisson(0.02, (3000, D))
    model = OnlineGGM().fit(X[:500])
    assert model.advance(X[500:]).edges.mean() < 0.005 * len(PAIRS[0])


def test_intervals_cover_the_true_weight_and_edges_hold_still():
    covered, flickers = [], 0
    for seed in range(6):
        X = persistent(shocks(seed, 4600))
        model = OnlineGGM().fit(X[:600])
        for block in np.split(X[600:], 8):
            flickers += np.abs(np.diff(model.advance(block).edges)).sum()
            low, high = (
                end[np.triu(RING * model.graph_.adjacency) != 0] for end in model.graph_.intervals
            )
            covered += list((low < WEIGHT) & (high > WEIGHT))
    assert 0.92 < np.mean(covered) < 0.98
    assert flickers < 6 * 4000 / 20


@pytest.mark.parametrize("held", [False, True], ids=["missing", "held"])
@pytest.mark.parametrize("carry", [0, 0.9])
def test_a_slow_variable_keeps_its_edges(held, carry):
    X = persistent(shocks(0, 3000), carry)
    logged = np.repeat(X[::5, 3], 5)
    X[:, 3] = logged if held else np.where(np.arange(3000) % 5, np.nan, logged)
    true, false = found(OnlineGGM().fit(X))
    assert true == D
    assert false <= 1


def test_a_variable_that_stops_loses_only_its_own_edges():
    X = persistent(shocks(0))
    X[700:, 3] = np.nan
    model = OnlineGGM().fit(X)
    assert not model.graph_.adjacency[3].any()
    assert found(model)[0] == D - 2


def test_nothing_is_forecast_across_a_gap_in_time():
    pauses = np.random.default_rng(0).random(1500) < 0.2
    jumps = pauses * np.random.default_rng(1).normal(0, 3, 1500)
    X, hours = (shocks(0, weight=0) + jumps[:, None]).cumsum(axis=0), (1 + 100 * pauses).cumsum()
    frame = pd.DataFrame(X, index=pd.Timestamp("2026-01-01") + pd.to_timedelta(hours, "h"))
    model, by_row = OnlineGGM().fit(frame), OnlineGGM()
    assert model.graph_.edges == []
    assert model.to_bytes() == OnlineGGM().fit(X, times=frame.index.to_numpy()).to_bytes()
    for _, row in frame[:100].iterrows():
        by_row.partial_fit(row)
    assert by_row.to_bytes() == OnlineGGM().fit(frame[:100]).to_bytes()
    assert OnlineGGM().fit(X).graph_.edges


def test_what_was_done_is_said():
    rng = np.random.default_rng(0)
    X = np.column_stack([counted(shocks(0), rng)[:, :3], cyclic(shocks(1), rng, 24)[:, :5]])
    record = OnlineGGM().fit(X, times=3600 * np.arange(1500)).preparation_
    assert record.summary.startswith(
        "3 counters were differenced; a daily cycle was removed from 5"
    )
    assert [steps["counter"] for steps in record.values()] == [True] * 3 + [False] * 5
    assert OnlineGGM(prepare=False).fit(X).preparation_.summary == "The values were used as given."


@pytest.mark.parametrize("period, busy", [(96, 36), (60, 3)])
def test_the_corners_of_a_shared_schedule_hide_no_edges(period, busy):
    scores = []
    for seed in range(3):
        data = simulate.series("white", d=20, n=2000, seed=seed)
        heights = np.random.default_rng(seed).uniform(2, 4, 20)
        X = persistent(data.X, 0.5) + heights * (np.arange(2000)[:, None] % period < busy)
        scores.append(simulate.f1(data.truth, [OnlineGGM().partial_fit(X).graph_]))
    assert np.mean(scores) > 0.9


def test_cautions():
    assert "too few rows" in OnlineGGM().fit(shocks(0, 30)).cautions_[0]
    assert "No edge" in OnlineGGM().fit(shocks(0, weight=0)).cautions_[0]
    assert OnlineGGM().fit(shocks(0)).cautions_ == []
    with pytest.warns(DataWarning, match="common factor"):
        OnlineGGM().fit(shocks(0) + np.random.default_rng(1).normal(size=(1500, 1)))


def test_resolved_parameters_repeat_the_fit_and_the_covariance_is_the_datas():
    X = persistent(shocks(0))
    model = OnlineGGM().fit(X)
    assert "auto" not in model.params_.values()
    assert OnlineGGM(**model.params_).fit(X).graph_ == model.graph_
    assert np.array_equal(model.covariance_, OnlineGGM(prepare=False).fit(X).covariance_)
    np.testing.assert_allclose(model.edge_evidence(), model.graph_.evidence(), 1e-9)


@pytest.mark.parametrize(
    "variant",
    [{"standardize": False}, {"center": False}, {"method": "gradient"}, {"forgetting": 0}],
)
def test_the_papers_variants_stay_unprepared(variant):
    model = OnlineGGM(**variant).fit(shocks(0, 50))
    assert (model.params_["alpha"], model.graph_.p_values) == (0.1, None)
    with pytest.raises(ParameterError, match="prepare=True cannot"):
        OnlineGGM(prepare=True, **variant).check_params()


def test_memory_follows_forgetting_and_the_other_way_round():
    def resolved(**params):
        found = OnlineGGM(**params).start(["a", "b"]).params_
        return found["memory"], found["forgetting"]

    assert resolved() == (200, 0.99)
    assert resolved(forgetting=0.998) == resolved(prepare=False, memory=500) == (500, 0.998)
    with pytest.raises(ParameterError, match="disagree"):
        resolved(prepare=False, memory=500, forgetting=0.9)


def test_a_stream_moves_to_the_new_graph_and_a_number_changes_only_the_penalty():
    X = persistent(shocks(0, 2000))
    model = OnlineGGM(prepare=False).fit(X[:1000])
    assert found(model)[1] > 20
    model = online.from_bytes(model.set_params(prepare="auto").to_bytes()).partial_fit(X[1000:])
    assert found(model)[1] <= 1
    before = model.params_
    assert model.set_params(**model.get_params() | {"alpha": 0.2}).params_ == before | {
        "alpha": 0.2
    }
    assert online.from_bytes(model.to_bytes()).set_params(fdr=0.1).params_["prepare"]


def test_shares_are_taken_as_log_ratios():
    X = np.exp(shocks(0))
    logs = np.log(X) - np.log(X).mean(axis=1, keepdims=True)
    model = OnlineGGM(transform="clr").fit(X / X.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(model.covariance_, OnlineGGM().fit(logs).covariance_, atol=1e-12)


def test_the_demo_shows_its_wiring_within_two_memories():
    model, wrong = OnlineGGM(), []
    for number in range(12):
        X = demo.readings(number * demo.SAMPLES_PER_WIRING, demo.SAMPLES_PER_WIRING)
        for block in np.split(X, [400]):
            edges = model.partial_fit(block).graph_.adjacency != 0
            wrong.append((edges != (demo.wiring(number) != 0)).sum() / 2)
    assert np.mean(wrong[::2]) <= 2
    assert np.mean(wrong[1::2]) <= 1


@pytest.mark.parametrize("lag", [1, 2])
def test_lagged_edges_point_from_the_past(lag):
    X = shocks(3)
    for t in range(lag, len(X)):
        X[t] += 0.5 * X[t - 1]
        X[t, 1::4] += 0.35 * X[t - lag, 6::-2]
    model = OnlineGGM(lags=lag).fit(X)
    found = {edge[:2] for edge in model.lagged_graph_.edges}
    true = {(f"x{6 - 2 * k}", f"x{1 + 4 * k}") for k in range(4)}
    assert true <= found and len(found) <= 6
    assert np.count_nonzero((model.graph_.adjacency != 0) != RING) <= 4
    assert not OnlineGGM(lags=lag).fit(persistent(shocks(4))).lagged_graph_.edges
    assert not hasattr(OnlineGGM().fit(X[:9]), "lagged_graph_")


@pytest.mark.parametrize("error", [0.0, 1e-6])
def test_a_wide_stream_inverts_afresh_only_when_its_inverse_has_drifted(error):
    X = np.random.default_rng(0).normal(size=(301, 80)).cumsum(axis=1)
    due, spared = OnlineGGM().fit(X[:300]), OnlineGGM().fit(X[:300])
    parts = [model._running.stream.model for model in (due, spared)]
    for part in parts:
        part.companion = part.companion + error * np.eye(80)
    parts[0].settled = 1
    due, spared = (online.from_bytes(m.to_bytes()).partial_fit(X[300]) for m in (due, spared))
    inverse, untouched = (model._running.stream.model.companion for model in (due, spared))
    assert np.allclose(inverse @ due.matrix_, np.eye(80), rtol=0, atol=1e-9)
    assert np.array_equal(inverse, untouched) == (error == 0)
