import json

import numpy as np

from driftgraph.directed import DirectedGraph

WEIGHTS = np.array([[0.9, 0.4, 0], [-0.2, 0.9, 0], [0.3, 0, 0.9]])
P_VALUES = np.arange(9).reshape(3, 3) / 1000


def graph():
    return DirectedGraph("abc", WEIGHTS, p_values=P_VALUES, standard_errors=np.full((3, 3), 0.05))


def test_edges_keep_their_direction_and_evidence():
    assert graph().edges == [("a", "b", 0.4), ("b", "a", -0.2), ("c", "a", 0.3)]
    frame = graph().threshold(0.25).to_frame(evidence=True)
    assert frame.select("source", "p_value").rows() == [("a", 0.001), ("c", 0.006)]
    assert (frame["low"] < frame["weight"]).all()


def test_exports_are_directed():
    data = json.loads(json.dumps(graph().to_node_link(), allow_nan=False))
    assert DirectedGraph.from_node_link(data).to_node_link() == data
    assert list(graph().to_networkx().edges) == [("a", "b"), ("b", "a"), ("c", "a")]


def test_each_arrow_has_its_head_near_its_target():
    traces = graph().plot().data
    heads, nodes = [t for t in traces if t.meta["role"] == "heads"], traces[-1]
    tips = np.array([tip for t in heads for tip in zip(t.x[1::2], t.y[1::2], strict=True)])
    distances = np.linalg.norm(tips[:, None] - np.transpose([nodes.x, nodes.y]), axis=2)
    assert distances.argmin(axis=1).tolist() == [1, 0, 0]
    assert DirectedGraph("ab", np.zeros((2, 2))).plot().data
