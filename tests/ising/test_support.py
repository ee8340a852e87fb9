"""Tested edges: error rates on known truth, and what the user is told."""

import pickle

import numpy as np
import pytest

from driftgraph import DataWarning, TimeVaryingIsing, simulate

N, D = 400, 10
TIME = np.arange(N)[:, None]


def markov(rng, up, down, n=N):
    rows = [rng.random(D) < up / (up + down)]
    for draws in rng.random((n - 1, D)):
        rows.append(rows[-1] ^ (draws < np.where(rows[-1], down, up)))
    return np.array(rows)


def chain(rng, coupling, n=N):
    """Exact draws: along a chain, neighbours agree independently."""
    steps = np.where(rng.random((n, D)) < (1 + np.tanh(coupling)) / 2, 1.0, -1.0)
    return steps.cumprod(axis=1) * rng.choice([-1, 1], (n, 1))


def hide(rng, X, share):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def fit_unsearched(X):
    return TimeVaryingIsing(2e-4, 0.005, 60, prepare=True).fit(X)


CHAIN = np.eye(D, k=1) + np.eye(D, k=-1)
INDEPENDENT = {
    "coins": lambda rng: rng.random((N, D)) < 0.5,
    "sticky": lambda rng: markov(rng, 0.03, 0.03),
    "alarms": lambda rng: markov(rng, 0.01, 0.1),
    "rare": lambda rng: rng.random((N, D)) < 0.02,
    "walks": lambda rng: rng.standard_normal((N, D)).cumsum(axis=0) > 0,
    "rising": lambda rng: rng.random((N, D)) < 0.1 + 0.8 * TIME / N,
    "cycle": lambda rng: rng.random((N, D)) < 0.5 + 0.35 * np.sin(TIME * np.pi / 12),
    "missing": lambda rng: hide(rng, markov(rng, 0.03, 0.1), 0.3),
}


@pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_series_are_not_joined(kind):
    fits = [fit_unsearched(INDEPENDENT[kind](np.random.default_rng(seed))) for seed in range(5)]
    joined = [fit.couplings_.any(axis=0).sum() / (D * (D - 1)) for fit in fits]
    assert np.mean(joined) <= 0.01


def test_sticky_series_beside_a_graph_stay_alone_at_the_defaults():
    rng = np.random.default_rng(0)
    X = np.hstack([chain(rng, 0.5)[:, :5], markov(rng, 0.03, 0.03)[:, :5]])
    couplings = TimeVaryingIsing().fit(X).couplings_
    assert simulate.f1(CHAIN[:5, :5], couplings[:, :5, :5]) > 0.95
    assert not couplings[:, 5:].any()


@pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
@pytest.mark.parametrize(("coupling", "hidden"), [(-0.4, 0), (1.0, 0), (0.8, 0.3)])
def test_a_chain_gains_no_shortcuts(coupling, hidden):
    rng = np.random.default_rng(1)
    model = fit_unsearched(hide(rng, chain(rng, coupling), hidden))
    assert simulate.f1(CHAIN, model.graphs_) > 0.93


@pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
def test_a_variable_that_is_seldom_logged_is_not_bypassed():
    X = chain(np.random.default_rng(0), 0.7)
    X[TIME[:, 0] % 5 > 0, 4] = np.nan
    couplings = fit_unsearched(X).couplings_
    assert not couplings[:, 3, 5].any()
    assert np.delete(couplings[200].diagonal(1), [3, 4]).all()


def test_a_copy_does_not_cut_its_original_off():
    X = chain(np.random.default_rng(0), 0.6)
    couplings = fit_unsearched(np.column_stack([X, X[:, 0]])).couplings_[200]
    assert couplings[0, D] > 1 and couplings[1, [0, D]].any()


def test_one_variable_that_varies_has_no_edges():
    X = np.column_stack([np.random.default_rng(0).random(N) < 0.5, np.ones(N)])
    with pytest.warns(DataWarning, match="constant"):
        assert fit_unsearched(X).graphs_[0].edges == []


def test_intervals_cover_the_true_coupling():
    covered = []
    for seed in range(20):
        low, high = fit_unsearched(chain(np.random.default_rng(seed), 0.5)).graphs_[200].intervals
        covered += [*((low < 0.5) & (high > 0.5)).diagonal(1)]
    assert 0.9 <= np.mean(covered) <= 0.99


def test_an_edge_lasts_as_long_as_its_dependence_and_may_change_sign():
    rng = np.random.default_rng(0)
    X = np.vstack([chain(rng, coupling / 2, 400) for coupling in (1, 0, -1)])
    couplings = fit_unsearched(X).couplings_
    for time, sign in ((200, 1), (600, 0), (1000, -1)):
        assert np.array_equal(np.sign(couplings[time].diagonal(1)), [sign] * (D - 1))


def test_the_default_is_sparser_and_truer_than_the_best_predictor_and_params_repeat_it():
    data = simulate.ising_sequence(d=8, n=240, patterns=4, duration=40)
    model = TimeVaryingIsing(kernel="box").fit(data.X)
    untested = TimeVaryingIsing(**model.params_ | {"prepare": False}).fit(data.X)
    assert simulate.f1(data.truth, model.graphs_) > simulate.f1(data.truth, untested.graphs_) + 0.1
    assert untested.graphs_[0].p_values is None

    assert "auto" not in model.params_.values()
    again = pickle.loads(pickle.dumps(TimeVaryingIsing(**model.params_).fit(data.X)))
    assert again.graphs_ == model.graphs_
    assert np.array_equal(again.graphs_[50].p_values, model.graphs_[50].p_values)
    assert any("may be indirect" in caution for caution in again.cautions_)


def test_a_given_penalty_is_tested_and_a_large_one_leaves_no_edge():
    X = chain(np.random.default_rng(0), 0.5)
    small, large = (TimeVaryingIsing(pull / len(X), 0, 200).fit(X) for pull in (0.05, 2))
    assert np.array_equal(
        np.nonzero(np.triu(small.couplings_.any(axis=0))), np.nonzero(np.eye(D, k=1))
    )
    assert not large.couplings_.any()
    assert TimeVaryingIsing(1e-3, 0, 20, prepare=False).fit(X[:50]).params_["prepare"] is False


def test_evidence_stays_with_its_variables_beside_a_constant_one():
    X = chain(np.random.default_rng(0), 0.5)
    with pytest.warns(DataWarning, match="constant"):
        padded = fit_unsearched(np.column_stack([np.ones(N), X]))
    evidence = fit_unsearched(X).graphs_[0].evidence()
    assert padded.graphs_[0].evidence() == evidence
    assert evidence and all(p < 0.05 and low < high for p, low, high in evidence)
    assert padded.cautions_ == []


def test_rare_items_that_meet_once_are_no_edge():
    X = np.random.default_rng(0).random((N, 5)) < 0.5
    X[:, 3], X[:, 4] = np.isin(TIME[:, 0], [7, 90, 250]), np.isin(TIME[:, 0], [7, 133, 301])
    with pytest.warns(DataWarning, match="rare"):
        model = fit_unsearched(X)
    assert not model.couplings_.any()
    assert model.cautions_[0].startswith("No edge is supported")
    assert "['x3', 'x4']" in model.cautions_[1]


def test_a_short_series_is_said_to_be_short():
    model = fit_unsearched(chain(np.random.default_rng(0), 0, n=20))
    assert "too few rows" in model.cautions_[0]
