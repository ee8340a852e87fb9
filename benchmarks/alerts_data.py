"""Streams whose truth is known, for measuring the alerts."""

import numpy as np
from scipy.signal import lfilter

NOISES = ("Gaussian", "Student t(4)", "t(4), independent", "AR(1) 0.9", "AR(1) 0.9 and t(4)")


def rewired_pair(rng, d=20, edges=20, strength=0.25):
    """Two correlation matrices whose graphs share half their edges, with no degree over 3."""
    before = _add_edges(rng, np.zeros((d, d)), np.zeros((d, d)), edges)
    after = before.copy()
    for i, j in rng.permutation(np.argwhere(np.triu(before)))[: edges // 2]:
        after[i, j] = after[j, i] = 0
    after = _add_edges(rng, after, before, edges // 2)
    covariances = np.linalg.inv(np.eye(d) - strength * np.array([before, after]))
    sd = np.sqrt(np.einsum("kii->ki", covariances))
    return covariances / sd[:, :, None] / sd[:, None, :], before != after


def _add_edges(rng, graph, taken, count):
    for i, j in rng.permutation(np.transpose(np.triu_indices(len(graph), 1))):
        degrees = np.count_nonzero(graph[[i, j]], axis=1)
        if count and not taken[i, j] and degrees.max() < 3:
            graph[i, j] = graph[j, i] = rng.choice([-1, 1])
            count -= 1
    return graph


def draw(rng, covariances, lengths, noise="Gaussian"):
    """So many samples of each covariance in turn."""
    parts = []
    for covariance, n in zip(covariances, lengths, strict=True):
        d = len(covariance)
        values, vectors = np.linalg.eigh(covariance)
        shocks = rng.standard_t(4, (n, d)) if "independent" in noise else rng.normal(size=(n, d))
        if noise.endswith("t(4)"):
            shocks /= np.sqrt(rng.chisquare(4, (n, 1)) / 4)
        parts.append(shocks @ (vectors * np.sqrt(values)) @ vectors.T)
    samples = np.concatenate(parts)
    return lfilter([1], [1, -0.9], samples, axis=0) if "AR" in noise else samples
