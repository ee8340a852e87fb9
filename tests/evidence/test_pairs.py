import numpy as np
import pytest
from scipy import stats

from driftgraph import Graph
from driftgraph.evidence.cautions import common_factors, support_caution
from driftgraph.evidence.pairs import cutoff, discoveries, weigh_pairs

D, N = 8, 300
CHAIN = np.eye(D) - 0.3 * (np.eye(D, k=1) + np.eye(D, k=-1))


def correlation(seed, precision=CHAIN, n=N):
    rows = np.random.default_rng(seed).multivariate_normal(
        np.zeros(len(precision)), np.linalg.inv(precision), n
    )
    return np.corrcoef(rows.T)


def test_with_every_neighbour_the_weight_is_the_sample_partial_correlation():
    sample = correlation(0)
    inverse = np.linalg.inv(sample)
    expected = Graph.from_precision("abcdefgh", inverse).adjacency
    np.testing.assert_allclose(weigh_pairs(sample, inverse, N).weights, expected, atol=1e-6)


def test_intervals_cover_and_absent_pairs_have_uniform_p_values():
    covered, absent = [], []
    for seed in range(300):
        graph = weigh_pairs(correlation(seed), CHAIN, N).graph("abcdefgh", CHAIN < 0, {})
        covered += [low <= 0.3 <= high for _, low, high in graph.evidence()]
        absent += graph.p_values[np.triu_indices(D, 2)].tolist()
    assert 0.935 < np.mean(covered) < 0.965
    assert 0.04 < np.mean(np.array(absent) < 0.05) < 0.06


@pytest.mark.parametrize("seed", range(5))
def test_discoveries_agree_with_scipy(seed):
    upper = np.triu(np.random.default_rng(seed).random((12, 12)) ** 4, 1)
    pairs = np.triu_indices(12, 1)
    expected = stats.false_discovery_control(upper[pairs]) <= 0.1
    assert (discoveries(upper + upper.T, 0.1)[pairs] == expected).all()


def test_evidence_survives_node_link_and_thresholding():
    graph = weigh_pairs(correlation(1), CHAIN, N).graph("abcdefgh", CHAIN < 0, {})
    again = Graph.from_node_link(graph.to_node_link())
    assert again.to_frame(evidence=True).equals(graph.to_frame(evidence=True))
    strong = again.threshold(0.3).to_frame("pandas", evidence=True)
    assert 0 < len(strong) < D - 1
    assert ((strong.low < strong.weight) & (strong.weight < strong.high)).all()
    assert graph.to_frame().columns == ["source", "target", "weight"]


def test_a_factor_is_noticed_and_a_sparse_graph_is_not():
    rng = np.random.default_rng(0)
    moved = rng.normal(size=(500, 20)) + rng.normal(size=(500, 1))
    assert common_factors(np.corrcoef(moved.T), 500) == 1
    assert common_factors(correlation(0), N) == 0


def test_an_empty_graph_says_whether_rows_were_too_few():
    assert "too few rows" in support_caution(0, 15, 20, 0.05)[0]
    assert "No edge" in support_caution(0, 500, 20, 0.05)[0]
    assert support_caution(3, 500, 20, 0.05) == []


def test_a_p_value_that_was_multiplied_past_one_still_counts_as_a_test():
    assert cutoff(np.array([0.02, 1, 1, 1]), 0.05) == 0.02
    assert cutoff(np.array([0.02, 1.2, 1.5, 2]), 0.05) == -1
