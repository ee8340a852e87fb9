"""Data and checks that the online tests share."""

import numpy as np
import pytest

from driftgraph import online

OPERATORS = {
    "coordinate": {},
    "backtracking": {"method": "gradient"},
    "fixed step": {"method": "gradient", "step_size": 0.02},
}

every_model = pytest.mark.parametrize("Model", online.MODELS.values())
every_operator = pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)
quiet = pytest.mark.filterwarnings("ignore::driftgraph.DriftgraphWarning")


def unprepared(Model, **params):
    """The paper's estimator, which works on the data as it is."""
    return Model(**({} if Model.name == "sbm" else {"alpha": 0.1}) | params, prepare=False)


def chain(n, d=6, seed=0):
    """Samples in which each variable depends on the one before it only."""
    X = np.random.default_rng(seed).normal(size=(n, d))
    for i in range(1, d):
        X[:, i] += 0.6 * X[:, i - 1]
    return X


def names(d):
    return [f"x{i}" for i in range(d)]


def correlation(covariance):
    sd = np.sqrt(np.diagonal(covariance))
    return covariance / sd / sd[:, None]


def assert_sound(model):
    """What holds after any input at all."""
    matrix, covariance = model.matrix_, model.covariance_
    for part in (matrix, covariance, model.graph_.adjacency):
        assert np.isfinite(part).all()
        assert np.array_equal(part, part.T)
    varies = np.diagonal(covariance) > 1e-290
    assert (np.linalg.eigvalsh(correlation(covariance[np.ix_(varies, varies)])) > -1e-9).all()
    if model.name == "ggm":
        np.linalg.cholesky(correlation(matrix))
    else:
        assert not np.diagonal(matrix).any()
    assert model.name != "sbm" or (matrix >= 0).all()
    assert 0 <= model.optimality_gap() <= 2
    assert online.from_bytes(model.to_bytes()).to_bytes() == model.to_bytes()
