"""Sparse elimination against NumPy's dense answers."""

import numpy as np
import pytest

from driftgraph.numerics.elimination import Elimination, Factor, inverse_of, logdet_of


def sparse_matrix(d, degree, lowest):
    rng = np.random.default_rng(d)
    lower = np.tril(rng.standard_normal((d, d)) * (rng.random((d, d)) < degree / d), -1)
    matrix = lower + lower.T
    matrix += (lowest - np.linalg.eigvalsh(matrix)[0]) * np.eye(d)
    rows, columns = np.nonzero(np.tril(matrix))
    return matrix, rows, columns, matrix[rows, columns]


@pytest.mark.parametrize("degree", [0, 1, 4, 40])
@pytest.mark.parametrize("d", [1, 2, 9, 60, 300])
def test_determinants_and_inverses(d, degree):
    matrix, rows, columns, entries = sparse_matrix(d, degree, 0.1)
    inverse, logdet = np.linalg.inv(matrix), pytest.approx(np.linalg.slogdet(matrix)[1])
    plan, out, whole = Elimination(d, rows, columns), np.empty(len(rows)), np.empty((d, d))
    factor = Factor(plan, np.full((d, d), np.nan))
    assert factor.inverse_entries(entries, out) == logdet
    assert np.allclose(out, inverse[rows, columns])
    assert factor.inverse(entries) == logdet
    assert np.allclose(factor.matrix[np.ix_(plan.position, plan.position)], inverse)
    assert logdet_of(rows, columns, entries, np.ones((d, d))) == logdet
    assert inverse_of(rows, columns, entries, whole)
    assert np.allclose(whole, inverse)


@pytest.mark.parametrize("degree", [0, 1, 4, 40])
@pytest.mark.parametrize("d", [2, 60, 300])
def test_an_indefinite_matrix_has_no_log_determinant(d, degree):
    _, rows, columns, entries = sparse_matrix(d, degree, -1e-6)
    factor = Factor(Elimination(d, rows, columns), np.zeros((d, d)))
    assert np.isnan(factor.inverse_entries(entries, np.empty(len(rows))))
    assert np.isnan(logdet_of(rows, columns, entries, np.ones((d, d))))
    assert not inverse_of(rows, columns, entries, np.empty((d, d)))


def test_a_tree_leaves_almost_no_core():
    nodes = np.arange(500)
    assert Elimination(500, np.tile(nodes, 2), np.append(nodes, nodes // 3)).core_size < 6
