import numpy as np
import pytest

from driftgraph import Graph, InputError, simulate


def matrix(*pairs, diagonal=1.0):
    result = np.zeros((4, 4))
    result[np.triu_indices(4, 1)] = pairs
    return result + result.T + diagonal * np.eye(4)


TRUTH = matrix(1, 1, 0, 0, 0, 0)
ESTIMATE = matrix(-2, 0, 1, 3, 0, 0, diagonal=7)


def test_scores_count_edges_only():
    assert simulate.f1(TRUTH, ESTIMATE) == pytest.approx(2 / 5)
    assert simulate.accuracy(TRUTH, ESTIMATE) == pytest.approx(3 / 6)
    assert simulate.auc(TRUTH, ESTIMATE) == pytest.approx((3 + 1) / 8)
    assert simulate.squared_error(TRUTH, ESTIMATE) == pytest.approx(20 / 6)
    assert simulate.relative_squared_error(TRUTH, ESTIMATE) == pytest.approx(20 / 2)
    assert simulate.f1(TRUTH, np.eye(4)) == 0
    assert simulate.f1(np.eye(4), np.eye(4)) == 1


def test_sequences_are_pooled_and_graphs_are_accepted():
    graphs = [Graph("abcd", TRUTH), Graph("abcd", ESTIMATE)]
    assert simulate.f1(TRUTH, graphs) == simulate.f1([TRUTH, TRUTH], graphs) == pytest.approx(6 / 9)
    assert simulate.f1(graphs[0], TRUTH) == 1


def test_a_path_of_thresholds_gives_the_ranking_auc():
    rng = np.random.default_rng(0)
    truth = simulate.wave_sequence(d=6, T=3, n=1).truth
    noisy = truth + 0.3 * rng.standard_normal(truth.shape)
    path = (noisy * (np.abs(noisy) >= level) for level in np.abs(noisy).ravel())
    assert simulate.path_auc(truth, path) == pytest.approx(simulate.auc(truth, noisy))


def test_rank_error_ignores_tiny_eigenvalues():
    truth = [np.diag([1, 1, 0.0]), np.diag([1, 0, 0.0])]
    assert simulate.rank_error(truth, [np.diag([5, 1e-4, 0]), np.eye(3)]) == 1.5
    assert simulate.rank_error(truth, [np.diag([5, 1e-4, 0]), np.eye(3)], tolerance=1e-8) == 1
    assert simulate.rank_error(truth, np.zeros((3, 3))) == 1.5


@pytest.mark.parametrize(
    ("score", "truth", "estimate", "message"),
    [
        (simulate.f1, TRUTH, np.eye(3), "shape"),
        (simulate.f1, [TRUTH] * 2, [TRUTH] * 3, "shape"),
        (simulate.f1, TRUTH, np.ones((4, 3)), "shape"),
        (simulate.f1, TRUTH, "text", "numbers"),
        (simulate.accuracy, TRUTH, TRUTH * np.nan, "NaN"),
        (simulate.auc, np.eye(4), TRUTH, "ROC"),
        (simulate.path_auc, TRUTH, [], "no estimates"),
        (simulate.relative_squared_error, np.eye(4), TRUTH, "no edges"),
    ],
)
def test_bad_input_is_refused(score, truth, estimate, message):
    with pytest.raises(InputError, match=message):
        score(truth, estimate)
