import numpy as np
import pytest
from scipy.stats import multivariate_normal

from driftgraph import OnlineGGM, OnlineSBM, OnlineSEM
from driftgraph.online import from_bytes
from driftgraph.prepare.transforms import apply_transform
from tests.online import oracle
from tests.online.streams import chain, correlation, every_model, names, quiet, unprepared


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("forgetting", [0, 0.5, 0.99, 1])
@quiet
def test_covariance_follows_the_formula(forgetting, center):
    X = chain(300) + 5
    model = OnlineGGM(forgetting=forgetting, center=center).fit(X)
    np.testing.assert_allclose(model.covariance_, oracle.moments(X, forgetting, center), 1e-11)


@pytest.mark.parametrize("transform", ["log", "diff", "log_return"])
def test_transforms_match_the_batch_ones(transform):
    X = np.exp(chain(200).cumsum(axis=0) / 50)
    expected = apply_transform(X, transform)[transform != "log" :]
    model = OnlineSEM(transform=transform).fit(X)
    assert model.n_samples_seen_ == 200
    np.testing.assert_allclose(model.covariance_, oracle.moments(expected, 0.99), 1e-9)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    ("Model", "params"),
    [
        (OnlineGGM, {"alpha": 0.1}),
        (OnlineGGM, {"alpha": 0}),
        (OnlineSEM, {"alpha": 0.05}),
        (OnlineSEM, {"alpha": 0.01, "nonnegative": True}),
        (OnlineSBM, {"ridge": 3, "barrier": 0.7}),
    ],
)
def test_every_operator_reaches_the_minimiser(Model, params, standardize):
    X = chain(120, d=9) * [1, 1.3, -1, 0.8, 1, 1, -1.2, 1, 1]
    covariance = oracle.moments(X, 0.99)
    R = correlation(covariance) if standardize else covariance
    exact = np.linalg.inv(R) if params == {"alpha": 0} else oracle.minimiser(Model(**params), R)
    for operator in ({}, {"method": "gradient"}, {"method": "gradient", "step_size": 0.02}):
        model = Model(standardize=standardize, prepare=False, **params, **operator).fit(X[:-1])
        assert model.optimality_gap() > 1e-6
        model.set_params(correct_steps=15_000).partial_fit(X[-1])
        np.testing.assert_allclose(model.matrix_, exact, atol=1e-4)
        assert model.optimality_gap() < 1e-6
        assert np.array_equal(model.matrix_ != 0, np.abs(exact) > 1e-5)


def smooth_part(name, s, R):
    """The objective without its ℓ1 term, of the half-vectorised matrix."""
    S = np.zeros_like(R)
    upper = np.triu_indices(len(R), name != "ggm")
    S[upper] = S.T[upper] = s
    if name == "ggm":
        return np.vdot(R, S) - np.linalg.slogdet(S)[1]
    if name == "sem":
        return np.trace((np.eye(len(R)) - S) @ R @ (np.eye(len(R)) - S)) / 2
    distances = np.add.outer(np.diag(R), np.diag(R)) - 2 * R
    return distances[upper] @ s + s @ s / 2 - np.log(S.sum(axis=1)).sum()


def derivative(function, s, h):
    return np.array([function(s + h * e) - function(s - h * e) for e in np.eye(len(s))]) / (2 * h)


@every_model
def test_gradient_steps_are_the_papers(Model):
    X, step, name = chain(83, d=4), 0.05, Model.name
    model = Model(method="gradient", step_size=step, predict_steps=3, correct_steps=2)
    before, now, after = (correlation(oracle.moments(X[:n], 0.99)) for n in (81, 82, 83))
    upper = np.triu_indices(4, name != "ggm")
    s = start = model.fit(X[:82]).matrix_[upper]

    def gradient(s, R):
        return derivative(lambda s: smooth_part(name, s, R), s, 1e-5)

    def prox(s):
        threshold = 2 * step * 0.1 * (upper[0] != upper[1])
        return s.clip(0) if name == "sbm" else s - s.clip(-threshold, threshold)

    hessian = derivative(lambda s: gradient(s, now), start, 1e-4)
    drift = gradient(start, now) - gradient(start, before)
    for _ in range(3):
        s = prox(s - step * (gradient(start, now) + hessian @ (s - start) + drift))
    for _ in range(2):
        s = prox(s - step * gradient(s, after))
    trace = model.advance(X[82:])
    np.testing.assert_allclose(model.matrix_[upper], s, atol=1e-7)
    assert trace.deviation[0] == pytest.approx(np.linalg.norm(s - start), rel=1e-4)


def test_a_fixed_step_is_projected_onto_the_eigenvalue_floor():
    X = chain(60, d=4)
    model = OnlineGGM(alpha=0, prepare=False, predict_steps=0).fit(X[:59])
    S, R = model.matrix_, correlation(oracle.moments(X, 0.99))
    values, vectors = np.linalg.eigh(S - 60 * (2 - np.eye(4)) * (R - np.linalg.inv(S)))
    assert values[0] < 0
    model.set_params(method="gradient", step_size=60).advance(X[59:])
    np.testing.assert_allclose(model.matrix_, vectors * values.clip(1 / 8) @ vectors.T, atol=1e-9)


def test_a_fixed_step_does_not_start_from_the_scale_of_one_sample():
    X = chain(300)
    X[0] /= 100
    model = OnlineGGM(0, center=False, standardize=False, method="gradient", step_size=0.01).fit(X)
    assert np.diagonal(model.matrix_).max() < 3


@every_model
def test_prediction_helps_when_samples_are_autocorrelated(Model):
    X = chain(400).cumsum(axis=0)
    errors = np.zeros(2)
    exact = unprepared(Model, correct_steps=300).fit(X[:300])
    for row in X[300:400]:
        before = exact.to_bytes()
        exact.partial_fit(row)
        for predict in (0, 1):
            model = from_bytes(before).set_params(predict_steps=300 * predict, correct_steps=0)
            errors[predict] += np.sum((model.partial_fit(row).matrix_ - exact.matrix_) ** 2)
    assert errors[1] < 0.3 * errors[0]


@every_model
def test_surprise_is_judged_before_the_sample_is_learned(Model):
    X = chain(201)
    model = unprepared(Model).fit(X[:200])
    S, z = model.matrix_, (X[200] - model.location_) / np.sqrt(np.diagonal(model.covariance_))
    expected = {
        "ggm": z @ S @ z,
        "sem": np.sum((z - S @ z) ** 2),
        "sbm": np.sum(S * np.subtract.outer(z, z) ** 2) / 2,
    }
    trace = model.advance(X[200:])
    assert trace.surprise[0] == pytest.approx(expected[Model.name] / 6)
    assert trace.edges[0] == len(model.graph_.edges) == np.count_nonzero(model.weights())


def test_ggm_score_is_the_log_likelihood():
    X = chain(400) * [1, 10, 1, 1e-3, 1, 1] + 3
    model = OnlineGGM().fit(X[:300])
    sd = np.sqrt(np.diagonal(model.covariance_))
    law = multivariate_normal(model.location_, np.linalg.inv(model.matrix_) * np.outer(sd, sd))
    assert model.score(X[300:]) == pytest.approx(law.logpdf(X[300:]).mean())


@every_model
def test_a_million_samples_leave_no_drift(Model):
    X = chain(1_000_000, d=3) + 1e6
    model = Model().start(names(3))
    model.advance(X)
    fresh = Model().fit(X[-5000:])
    np.testing.assert_allclose(model.covariance_, fresh.covariance_, rtol=1e-7)
    np.testing.assert_allclose(model.matrix_, fresh.matrix_, atol=1e-7)
