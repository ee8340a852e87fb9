"""What a sequence of coupling matrices comes down to: a few patterns, and clusters of nodes."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from driftgraph.ising.loss import unpack_couplings
from driftgraph.numerics import Array

MAX_PATTERNS = 20
# Patterns weaker than this share of the first are within the solver's tolerance of nothing.
_WEAKEST_PATTERN = 1e-3


def find_patterns(couplings: Array) -> tuple[Array, Array, Array]:
    """Patterns, courses and singular values: `couplings[n]` ≈ Σₖ courses[n, k] patterns[k]."""
    d = couplings.shape[1]
    rows, cols = np.triu_indices(d, 1)
    pairs = couplings[:, rows, cols]
    wide = pairs.shape[0] <= pairs.shape[1]
    gram = pairs @ pairs.T if wide else pairs.T @ pairs
    squares, basis = eigh(gram, subset_by_index=(max(0, len(gram) - MAX_PATTERNS), len(gram) - 1))
    kept = np.flatnonzero(squares > max(_WEAKEST_PATTERN**2 * squares[-1], 0))[::-1]
    values, basis = np.sqrt(squares[kept]), basis[:, kept]
    # Taking them as combinations of the rows keeps an edge that never appears at exactly zero.
    courses = basis * values if wide else pairs @ basis
    courses *= np.where(courses.sum(axis=0) < 0, -1, 1)
    directions = (courses / values**2).T @ pairs
    return unpack_couplings(directions, d), courses, values


def find_clusters(couplings: Array) -> NDArray[np.intp]:
    """For each time and node, the node that affinity propagation makes its exemplar."""
    from sklearn.cluster import affinity_propagation
    from sklearn.exceptions import ConvergenceWarning

    n, d, _ = couplings.shape
    exemplars = np.tile(np.arange(d), (n, 1))
    for time, matrix in enumerate(couplings):
        if time and np.array_equal(matrix, couplings[time - 1]):
            exemplars[time] = exemplars[time - 1]
            continue
        linked = np.flatnonzero((matrix > 0).any(axis=1))
        if len(linked) <= 2:
            exemplars[time, linked] = linked[:1]
            continue
        similarity = matrix[np.ix_(linked, linked)] / matrix.max()
        # A node joins an exemplar only if it gains over standing alone, so with a preference just
        # above zero it needs a positive coupling to it.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "All samples have mutually equal similarities")
            centres, labels = affinity_propagation(
                similarity + _tie_breaker(len(linked)), preference=1e-3, damping=0.7, random_state=0
            )
        if len(centres):
            exemplars[time, linked] = linked[np.asarray(centres)[labels]]
    return exemplars


def _tie_breaker(size: int) -> Array:
    # Either node of a pair is as good an exemplar, and the messages would swing between the two.
    return np.linspace(1e-4, 0, size)[None, :]
