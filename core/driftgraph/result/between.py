"""What lies between the graphs of the groups that were observed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from driftgraph.data.arrays import Matrix
from driftgraph.data.labels import plain_label, spelled_instant
from driftgraph.errors import InputError
from driftgraph.parameters import brief, check_number

Covariates = Mapping[str, list[Any]]


def label_of(known: Covariates, given: Any) -> Any:
    """The plain label for a dict of covariates, or for a label."""
    if not isinstance(given, Mapping):
        return plain_label(given)
    if set(map(str, given)) != set(known):
        raise InputError(f"give a value for each of {brief([*known])}, not {brief([*given])}")
    values = {str(name): plain_label(value) for name, value in given.items()}
    return [values[name] for name in known] if len(known) > 1 else values[next(iter(known))]


def ties_at(known: Covariates, label: Any) -> Matrix:
    """How much each observed group counts at `label`. They sum to 1, and some may be negative.

    This is kriging. Along a number or a date it is linear between neighbours, and in a grid it
    adds up the effects of the covariates.
    """
    values = label if len(known) > 1 else [label]
    if not isinstance(values, list) or len(values) != len(known):
        raise InputError(f"give a value for each of {brief([*known])}, not {brief(label)}")
    alike = list(map(_likeness, known, known.values(), values))
    kernel = np.pad(sum(alike) + np.prod(alike, axis=0), (0, 1), constant_values=1)
    kernel[-1, -1] = 0
    system = np.delete(kernel, -2, axis=0)
    return np.linalg.solve(np.delete(system, -2, axis=1), system[:, -2])[:-1].astype(float)


def _likeness(name: str, levels: list[Any], value: Any) -> Matrix:
    """Among the groups' `levels` and, last, the `value`."""
    places: list[Any] = [spelled_instant(x) if isinstance(x, str) else x for x in (*levels, value)]
    if None in places[:-1]:
        if value not in levels:
            known = brief(list(dict.fromkeys(levels)))
            raise InputError(f"{brief(value)} did not occur in the fit, where {name} is {known}")
        codes = np.unique(list(map(str, (*levels, value))), return_inverse=True)[1]
        return 1.0 * (codes == codes[:, None])
    low, high = min(places[:-1]), max(places[:-1])
    if not (isinstance(places[-1], int | float) and low <= places[-1] <= high):
        first, last = (brief(levels[places.index(end)]) for end in (low, high))
        raise InputError(
            f"{name} must be from {first} to {last}, as in the fit, not {brief(value)}"
        )
    along = np.array([(place - low) / ((high - low) or 1) for place in places])
    return 1 - np.abs(along - along[:, None])


def blended(edges: Matrix, ties: Matrix) -> Matrix:
    """The pairs of (T, ...) `edges` that at least half of the ties have, at their tied weight."""
    near = ties.clip(0) / ties.clip(0).sum()
    kept = np.tensordot((ties + near) / 2, edges != 0, 1) > 0.5 - 1e-9
    return kept * np.tensordot(ties, edges, 1).clip(edges.min(axis=0), edges.max(axis=0))


def blended_precision(precisions: Matrix, ties: Matrix) -> Matrix:
    """The same for matrices, moved towards a plain mean as far as it takes to be definite."""
    mean, blend = np.average(precisions, 0, ties.clip(0)), blended(precisions, ties)
    while np.linalg.eigvalsh(blend - mean / 4)[0] <= 0:
        blend = (blend + mean) / 2
    return blend


def interpolate(precision: ArrayLike, weights: ArrayLike, alpha: float, beta: float) -> Matrix:
    """The (d, d) matrix of an unobserved group, tied by `weights` to the (m, d, d) `precision`.

    Each edge minimises alpha |x| + beta Σ weights[t] |precision[t] − x|: a weighted median of
    the fitted values and zero. Of several minimisers, the one nearest zero is taken. The diagonal
    is the weighted mean. The result need not be positive definite.
    """
    matrices = np.asarray(precision, dtype=float)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise InputError(f"precision must have the shape (m, d, d), not {matrices.shape}")
    alpha, beta = check_number("alpha", alpha, 0), check_number("beta", beta, 0)
    ties = check_ties(weights, len(matrices))
    rows, cols = np.nonzero(np.triu(matrices.any(axis=0), 1))
    values = np.vstack([matrices[:, rows, cols], np.zeros(len(rows))])
    order = np.argsort(values, axis=0)
    values = np.take_along_axis(values, order, axis=0)
    mass = np.append(beta * ties, alpha)[order]
    half = (beta * ties.sum() + alpha) / 2 * (1 - 1e-12)
    edge = np.arange(len(rows))
    low = values[np.argmax(mass.cumsum(axis=0) >= half, axis=0), edge]
    high = values[::-1][np.argmax(mass[::-1].cumsum(axis=0) >= half, axis=0), edge]
    result = np.diag(np.einsum("t,tii->i", ties / ties.sum(), matrices))
    result[rows, cols] = result[cols, rows] = np.clip(0.0, low, high)
    return result


def check_ties(weights: Any, count: int) -> Matrix:
    try:
        ties = np.asarray(weights, dtype=float)
    except (TypeError, ValueError, OverflowError):
        ties = np.empty(0)
    if ties.shape != (count,):
        raise InputError(f"weights must be {count} numbers, one for each fitted graph")
    if not (((ties >= 0) & (ties < 1e100)).all() and ties.any()):
        raise InputError("weights must be finite and not negative, and not all zero")
    return ties
