"""How close estimated graphs are to the true ones.

Each score takes the truth, then the estimate: a matrix or a `Graph`, or a sequence of either. One
matrix is compared with every matrix on the other side. An edge is any entry off the diagonal that
is not exactly zero, and counts are pooled over the sequence.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.errors import InputError
from driftgraph.graph import Graph
from driftgraph.parameters import check_number
from driftgraph.simulate.sampling import Floats


def f1(truth: Any, estimate: Any) -> float:
    """The harmonic mean of the edges' precision and recall; 1 if neither side has an edge."""
    real, found = _edges(truth, estimate)
    total = real.sum() + found.sum()
    return float(2 * (real & found).sum() / total) if total else 1.0


def accuracy(truth: Any, estimate: Any) -> float:
    """The share of pairs rightly called an edge, or no edge."""
    real, found = _edges(truth, estimate)
    return float(np.mean(real == found))


def auc(truth: Any, estimate: Any) -> float:
    """The area under the ROC curve of one estimate, ranking pairs by absolute weight."""
    from sklearn.metrics import roc_auc_score

    real, weights = _pairs(truth, estimate)
    _require_both_kinds(real != 0)
    return float(roc_auc_score(real != 0, np.abs(weights)))


def path_auc(truth: Any, estimates: Iterable[Any]) -> float:
    """The area under the ROC curve that has a point for each estimate along a penalty path."""
    points = [(0.0, 0.0), (1.0, 1.0)]
    for estimate in estimates:
        real, found = _edges(truth, estimate)
        _require_both_kinds(real)
        points.append((float(found[~real].mean()), float(found[real].mean())))
    if len(points) == 2:
        raise InputError("the path has no estimates")
    false_rates, true_rates = np.array(sorted(points)).T
    return float(np.trapezoid(true_rates, false_rates))


def rank_error(truth: Any, estimate: Any, tolerance: float = 1e-3) -> float:
    """The mean absolute difference in rank, for the latent parts.

    Eigenvalues under the share `tolerance` of the largest do not count: tying a low-rank matrix to
    its neighbours in time leaves a tail of tiny ones.
    """
    tolerance = check_number("tolerance", tolerance, 0, 1)
    real, found = (
        np.linalg.matrix_rank(stack, rtol=tolerance) for stack in _aligned(truth, estimate)
    )
    return float(np.abs(real - found).mean())


def squared_error(truth: Any, estimate: Any) -> float:
    """The mean squared difference of the entries off the diagonal."""
    real, found = _pairs(truth, estimate)
    return float(np.mean(np.square(real - found)))


def relative_squared_error(truth: Any, estimate: Any) -> float:
    """‖estimate − truth‖² / ‖truth‖², off the diagonal."""
    real, found = _pairs(truth, estimate)
    if not real.any():
        raise InputError("the truth has no edges, so no error is relative to it")
    return float(np.sum(np.square(real - found)) / np.sum(np.square(real)))


def _require_both_kinds(real: NDArray[np.bool_]) -> None:
    if real.all() or not real.any():
        raise InputError("an ROC curve needs a truth with some pairs joined and some not")


def _edges(truth: Any, estimate: Any) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    real, found = _pairs(truth, estimate)
    return real != 0, found != 0


def _pairs(truth: Any, estimate: Any) -> tuple[Floats, Floats]:
    real, found = _aligned(truth, estimate)
    rows, cols = np.triu_indices(real.shape[-1], 1)
    return real[:, rows, cols].ravel(), found[:, rows, cols].ravel()


def _aligned(truth: Any, estimate: Any) -> tuple[Floats, ...]:
    real, found = _stack("truth", truth), _stack("estimate", estimate)
    if real.shape[1:] != found.shape[1:] or len({1, len(real), len(found)}) > 2:
        raise InputError(f"the truth has shape {real.shape}, but the estimate has {found.shape}")
    return np.broadcast_arrays(real, found)


def _stack(name: str, value: Any) -> Floats:
    if isinstance(value, Graph):
        value = value.adjacency
    elif isinstance(value, list | tuple):
        value = [item.adjacency if isinstance(item, Graph) else item for item in value]
    try:
        stack = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {name} must be matrices of numbers, or graphs") from error
    if stack.ndim not in (2, 3) or not stack.size or not stack.shape[-1] == stack.shape[-2] > 1:
        raise InputError(f"the {name} must have shape (d, d) or (T, d, d), not {stack.shape}")
    if not np.isfinite(stack).all():
        raise InputError(f"the {name} has a value that is NaN or infinite")
    return stack.reshape(-1, *stack.shape[-2:])
