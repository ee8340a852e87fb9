import csv
import io

import networkx as nx
import numpy as np
import pytest

from driftgraph import Graph
from driftgraph_app.reports import exports


def pair(name):
    return Graph([name, "other"], [[0, -0.25], [-0.25, 0]])


def cells(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize("name", ["=A1", "+1+1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "\r=A1"])
def test_csv_keeps_a_formula_as_text(name):
    assert cells(exports.graphs_to_csv([pair(name)], [name]))[1] == [
        *[f"'{name}"] * 2,
        "other",
        "-0.25",
    ]


@pytest.mark.parametrize("name", ['a,"b"', "a;=A1", "-1.5", "温度", "two\nlines"])
def test_csv_keeps_other_names_as_they_are(name):
    assert cells(exports.graphs_to_csv([pair(name)])) == [
        ["source", "target", "weight"],
        [name, "other", "-0.25"],
    ]


def test_graphml_holds_every_graph_whatever_the_names():
    graphs = [pair('<a> & "b"\n'), Graph(["\0", "\\x00"], [[0, 1], [1, 0]])]
    content = exports.graphs_to_graphml(graphs, ["<x>", [1, "y"]])
    read = nx.parse_graphml(content)
    assert list(read.edges(data="weight"))[:1] == graphs[0].edges and len(read) == 4
    assert [label for *_, label in read.edges(data="label")] == ["<x>", "1, y"]
    assert nx.parse_graphml(exports.graphs_to_graphml(graphs[:1], ["<x>"])).graph["label"] == "<x>"


def test_npz_needs_no_pickle():
    content = exports.to_npz({"labels": np.array(["a", None], dtype=object), "x": np.eye(2)})
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    assert loaded["labels"].tolist() == ["a", "None"]
    np.testing.assert_array_equal(loaded["x"], np.eye(2))


def test_networkx_reads_all_of_merged_graphml():
    nodes, labels = ['<a> & "b"\n', "b", "c", "alone"], ["<x>", [1, "y"], "<x>"]
    matrices = np.zeros((3, 4, 4))
    matrices[:, 0, 1], matrices[1, 1, 2] = [0.5, -0.25, 1e-9], 0.1
    graphs = [Graph(nodes, matrix + matrix.T) for matrix in matrices]
    read = nx.read_graphml(io.BytesIO(exports.graphs_to_merged_graphml(graphs, labels)))
    assert type(read) is nx.Graph and list(read) == nodes
    for graph, name in zip(graphs, ["weight <x>", "weight 1, y", "weight <x> #2"], strict=True):
        assert [edge for edge in read.edges(data=name) if edge[2]] == graph.edges
