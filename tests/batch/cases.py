"""Small seeded data sets with known graphs, and measures of what was found."""

import numpy as np

import driftgraph

GIVEN = {
    "GraphicalLasso": {"alpha": 0.2},
    "LatentGraphicalLasso": {"alpha": 0.2, "tau": 1.0},
    "TimeGraphicalLasso": {"alpha": 0.2, "beta": 0.2},
    "LatentTimeGraphicalLasso": {"alpha": 0.2, "tau": 1.0, "beta": 0.2, "eta": 0.5},
    "CovariateVaryingNetwork": {"alpha": 0.2, "beta": 0.2},
}
GROUPED = list(GIVEN)[2:]


def make(name, auto=False, **params):
    return getattr(driftgraph, name)(**({} if auto else GIVEN[name]) | params)


def linked(d, pairs, strength=0.4):
    precision = np.eye(d)
    for i, j in pairs:
        precision[i, j] = precision[j, i] = -strength
    return precision


def draw(precisions, counts, seed=0):
    rng = np.random.default_rng(seed)
    counts = np.broadcast_to(counts, len(precisions))
    blocks = [
        rng.multivariate_normal(np.zeros(len(p)), np.linalg.inv(p), n, method="cholesky")
        for p, n in zip(precisions, counts, strict=True)
    ]
    return np.vstack(blocks), np.repeat(np.arange(len(precisions)), counts)


def pairs_data(counts=(100, 100, 100), d=6, seed=0):
    """Every group has the edges 0-1 and 2-3 and no others."""
    return draw([linked(d, [(0, 1), (2, 3)], 0.6)] * len(counts), counts, seed)


def stack(matrices):
    return matrices.reshape(-1, *matrices.shape[-2:])


def marginal(model):
    return stack(model.precision_ - getattr(model, "latent_", 0))


def weights(model):
    return np.array([graph.adjacency for graph in model.graphs_])


def f1(truth, model):
    real, found = np.triu(truth, 1) != 0, np.triu(weights(model), 1) != 0
    return 2 * (real & found).sum() / (real.sum() + found.sum())


def covariances(X, y):
    return np.array([np.cov(X[y == t].T, bias=True) for t in np.unique(y)]), np.bincount(y)


def assert_sound(model):
    assert model.converged_
    assert np.isfinite(model.objective_)
    matrices = marginal(model)
    assert np.array_equal(matrices, matrices.mT)
    root = np.sqrt(np.einsum("tii->ti", matrices))[:, :, None]
    assert np.linalg.eigvalsh(matrices / root / root.mT).min() > 0
