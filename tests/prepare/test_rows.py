"""What a table's order, its subjects and its logging must not do to a graph."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, filtfilt

from driftgraph import GraphicalLasso, InputError, ParameterError, TimeGraphicalLasso, compare

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def X(rng):
    """Independent rows with one edge, x0 -- x1."""
    X = rng.standard_normal((400, 5))
    X[:, 1] += X[:, 0]
    return X


def fit(X, **params):
    return GraphicalLasso(0.05, fdr=0.01, **params).fit(X)


def pairs(graph):
    return {(int(a[1:]), int(b[1:])) for a, b, _ in graph.edges}


@pytest.mark.parametrize("block", [1, 10, 100, 200])
def test_patients_listed_by_arm_keep_their_edges(X, block):
    treated = np.arange(400) // block % 2
    model = fit(np.c_[X + np.outer(treated, [0, 0, 1.5, 1.5, 0]), treated])
    assert pairs(model.graph_) == {(0, 1), (2, 5), (3, 5)}
    assert "taken as independent" in model.preparation_.summary


def test_two_unrelated_switches_are_not_joined_as_a_design(rng, X):
    switches = np.cumsum(rng.random((400, 3)) < 0.01, axis=0) % 2
    assert pairs(fit(np.c_[X, switches]).graph_) == {(0, 1)}


def test_rows_overrules_the_guess(X):
    walks = X.cumsum(axis=0)
    assert pairs(fit(walks).graph_) == {(0, 1)}
    assert "taken as a series" in fit(walks).preparation_.summary
    assert len(fit(walks, rows="independent").graph_.edges) > 1
    ordered = X[np.argsort(X[:, 0])]
    assert "sorted by" in fit(ordered).preparation_.summary
    assert "taken as a series" in fit(ordered, rows="series").preparation_.summary
    with pytest.raises(ParameterError, match="no past"):
        fit(X, rows="independent", lags=1)


def test_band_passed_series_keep_only_their_true_edge(rng):
    noise = rng.standard_normal((10, 600, 8))
    noise[..., 1] += 2 * noise[..., 0]
    inside = np.digitize(np.fft.rfftfreq(600), [0.01, 0.1]) == 1
    sharp = np.fft.irfft(np.fft.rfft(noise, axis=1) * inside[:, None], axis=1)
    gentle = filtfilt(*butter(2, [0.02, 0.2], "band"), noise, axis=1)
    models = list(map(fit, [*sharp, *gentle]))
    assert sum(pairs(model.graph_) == {(0, 1)} for model in models) >= 18
    assert not any("constant" in caution for model in models for caution in model.cautions_)


@pytest.mark.parametrize("digital", [True, False])
def test_a_held_signals_later_copy_gets_its_lagged_edge(rng, digital):
    X = rng.standard_normal((1500, 4))
    states = np.arange(300) % 2 if digital else rng.standard_normal(300)
    X[:, 0] = np.repeat(states, rng.integers(5, 15, 300))[:1500]
    X[:, 1] = np.roll(X[:, 0], 2)
    assert fit(X, lags=2).lagged_graph_.adjacency[0, 1] > 0.9


def test_quirks_are_no_edges_unless_the_subjects_are_a_handful(rng):
    people = rng.standard_normal((16, 200, 5))
    people[..., 1] += 0.5 * people[..., 0]
    quirks = np.resize([0.7, -0.5, 0.4, -0.3], (16, 1))
    people[..., 3] += quirks * people[..., 2]
    people[:, 1:, 4] += np.sort(quirks, axis=0) * people[:, :-1, 2]
    model = fit(list(people), lags=1)
    assert pairs(model.graph_) == {(0, 1)} and not model.lagged_graph_.edges
    few = fit(list(people[:12:4]))
    assert (2, 3) in pairs(few.graph_) and "only these 3 subjects" in few.cautions_[0]


def test_empty_constant_and_copied_columns_change_no_weight(X):
    X[:, 2] += 3 * X[:, 1]
    copies = np.c_[X[:, 0], (1.8 * X[:, 1] + 32).round(2)]
    model = fit(np.c_[X, copies, np.ones((400, 10)), np.full((400, 10), np.nan)])
    assert np.allclose(model.graph_.adjacency, np.pad(fit(X).graph_.adjacency, (0, 22)), atol=1e-3)
    assert "'x7'" in model.cautions_[0] and model.cautions_[1].endswith("'x5', 'x6'")


def test_a_failed_poll_is_missing_but_a_machine_that_is_off_is_not(rng, X):
    X += [20, 45, 230, 1000, 0]
    failed, off = X.copy(), X.copy()
    failed[rng.random(400) < 0.08, 2:] = 0
    model = fit(failed)
    assert pairs(model.graph_) == {(0, 1)} and "['x2', 'x3', 'x4']" in model.cautions_[0]
    assert (2, 3) in pairs(fit(failed, missing_codes=None).graph_)
    idle = rng.random(400) < 0.1
    off[idle, 2:4], off[idle, 4] = 0, off[idle, 4] - 5  # The pipe cools.
    assert (2, 3) in pairs(fit(off).graph_)


def test_shares_with_zeros_beside_other_columns(rng, X):
    amounts = rng.lognormal(0, 0.5, (400, 5)) * (rng.random((400, 5)) > [0.5, 0.1, 0, 0, 0])
    table = np.c_[X, amounts / amounts.sum(axis=1, keepdims=True)]
    assert pairs(fit(table).graph_) == {(0, 1)}
    assert not compare(table[:200], table[200:]).edges


def test_a_category_of_codes_is_no_amount(rng, X):
    frame = pd.DataFrame(X).add_prefix("x")
    with pytest.raises(InputError, match="'site' is a category"):
        fit(frame.assign(site=pd.Categorical(rng.integers(3, size=400))))
    grades = pd.Categorical(np.digitize(X[:, 4], [-1, 0, 1]), ordered=True)
    assert pairs(fit(frame.assign(x5=grades)).graph_) == {(0, 1), (4, 5)}


def test_subjects_who_each_have_their_own_graph_are_no_handful(X):
    sites = np.repeat([0, 1], 200)
    assert not TimeGraphicalLasso(0.05, 0.05).fit(X, sites, subjects=sites).cautions_
