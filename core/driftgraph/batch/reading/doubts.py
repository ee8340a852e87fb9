"""Tables that can be fitted, but are probably not what the user takes them for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from driftgraph.batch.reading.sample import Sample
from driftgraph.data.arrays import Matrix

# Shares that were rounded for print still have a total this much steadier than their parts.
_STEADY = 0.03


def doubts_about(sample: Sample, transform: str | None) -> Iterator[str]:
    values = sample.values / (np.fmax.reduce(np.abs(sample.values), axis=None) or 1.0)
    if _is_symmetric(values):
        yield (
            "X is square and symmetric, like a covariance or correlation matrix, but fit takes "
            "each row for a sample: pass it to fit_covariances, with the number of samples"
        )
    elif transform != "clr" and _are_shares(values):
        yield (
            "every row adds up to the same total, and that alone joins the variables: for "
            "shares, use transform='clr'"
        )


def _is_symmetric(values: Matrix) -> bool:
    if not 2 < len(values) == values.shape[1] or not (values.diagonal() > 0).all():
        return False
    upper, lower = np.triu(values, 1), np.tril(values, -1).T
    halves = np.isnan(upper).any() != np.isnan(lower).any()
    return bool(halves or np.allclose(upper, lower, rtol=1e-3, atol=1e-9, equal_nan=True))


def _are_shares(values: Matrix) -> bool:
    whole = values[~np.isnan(values).any(axis=1)]
    if len(whole) < 5 or whole.shape[1] < 3 or whole.min() < 0:
        return False
    spread = whole.std(axis=0)
    if np.count_nonzero(spread) < 3 or len(np.unique(whole[:200])) <= 2:
        return False
    # Two large columns that mirror each other, such as used and free, make no others shares.
    return bool(whole.sum(axis=1).std() < _STEADY * np.linalg.norm(np.sort(spread)[:-2]))
