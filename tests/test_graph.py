import json

import networkx
import numpy as np
import pytest

from driftgraph import Edge, Graph, InputError

GRAPH = Graph("abc", [[9, 0.5, 0], [0.5, 9, -0.1], [0, -0.1, 9]])


def test_edges_leave_out_zeros_and_the_diagonal():
    assert GRAPH.edges == [Edge("a", "b", 0.5), Edge("b", "c", -0.1)]
    assert not GRAPH.adjacency.diagonal().any()
    assert GRAPH.threshold(0.5).edges == GRAPH.edges[:1]


def test_weights_from_a_precision_are_correlations_of_regression_residuals():
    rows = np.random.default_rng(0).standard_normal((50, 3)) @ np.triu(np.ones((3, 3)))
    rows -= rows.mean(axis=0)
    residuals = rows[:, :2] - rows[:, 2:] @ np.linalg.lstsq(rows[:, 2:], rows[:, :2])[0]
    graph = Graph.from_precision("abc", np.linalg.inv(np.cov(rows.T)))
    assert graph.adjacency[0, 1] == pytest.approx(np.corrcoef(residuals.T)[0, 1])


def test_conversions():
    assert Graph.from_node_link(json.loads(json.dumps(GRAPH.to_node_link()))) == GRAPH
    np.testing.assert_array_equal(networkx.to_numpy_array(GRAPH.to_networkx()), GRAPH.adjacency)
    assert GRAPH.to_frame().rows() == GRAPH.edges
    assert GRAPH.to_frame("pandas")["weight"].tolist() == [0.5, -0.1]


def test_changes_between_graphs():
    later = Graph("abc", [[0, 0.2, 0.3], [0.2, 0, 0], [0.3, 0, 0]])
    assert GRAPH.changes_to(later) == ([Edge("a", "c", 0.3)], [Edge("b", "c", -0.1)])
    with pytest.raises(InputError, match="same nodes"):
        GRAPH.changes_to(Graph("cba", later.adjacency))
