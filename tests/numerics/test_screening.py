"""The quick test of a covariance matrix passes no matrix that the exact checks would refuse."""

import numpy as np
import pytest

from driftgraph.numerics.screening import is_clearly_covariance

ROWS = np.random.default_rng(0).standard_normal((60, 150)) * 10 ** np.linspace(-50, 50, 150)
SINGULAR = np.cov(ROWS.T)
UNITS = np.sqrt(np.outer(SINGULAR.diagonal(), SINGULAR.diagonal()))


def test_a_singular_covariance_in_any_units_passes():
    assert is_clearly_covariance(SINGULAR, 1e-5)


def test_a_slightly_negative_eigenvalue_does_not_pass():
    assert not is_clearly_covariance(SINGULAR - 3e-5 * UNITS * np.eye(150), 1e-5)


@pytest.mark.parametrize("cell", [(0, 149), (149, 0), (17, 16), (16, 17), (5, 5)])
@pytest.mark.parametrize("change", [np.nan, np.inf, -np.inf, -1e-3])
def test_one_bad_cell_does_not_pass(cell, change):
    matrix = SINGULAR.copy()
    matrix[cell] += change * UNITS[cell]
    assert not is_clearly_covariance(matrix, 1e-5)
