import html
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from driftgraph import Graph, InputError, plot
from driftgraph.plot import grids, networks, series, style
from driftgraph.plot.placement import place


def random_graph(d, density=0.3, seed=0, nodes=None):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(-0.6, 0.6, (d, d)) * (rng.random((d, d)) < density)
    return Graph(nodes or [f"v{k}" for k in range(d)], weights)


def with_role(figure, role):
    return [trace for trace in figure["data"] if trace["meta"]["role"] == role]


def pairs_in(trace, figure):
    """The edges of a trace as pairs of nodes, read back from its coordinates."""
    (nodes,) = with_role(figure, "nodes")
    node_at = {at: k for k, at in enumerate(zip(nodes["x"], nodes["y"], strict=True))}
    points = list(zip(trace["x"], trace["y"], strict=True))
    return {(node_at[points[k]], node_at[points[k + 2]]) for k in range(0, len(points) - 1, 4)}


def pairs_where(mask):
    return set(zip(*np.nonzero(np.triu(mask, 1)), strict=True))


@settings(max_examples=25)
@given(st.integers(1, 45), st.floats(0, 0.3), st.integers(0, 99), st.integers(-8, 8))
def test_every_edge_is_drawn_once_with_its_sign_and_strength(d, density, seed, exponent):
    graph = random_graph(d, density, seed)
    graph = Graph(graph.nodes, graph.adjacency * 10.0**exponent)
    figure = networks.network(graph, max_edges=None)
    lines = {}
    for trace in with_role(figure, "edges"):
        for pair in pairs_in(trace, figure):
            assert pair not in lines
            lines[pair] = trace["line"]
    assert set(lines) == pairs_where(graph.adjacency)
    for pair, line in lines.items():
        assert line["color"] == (style.POSITIVE if graph.adjacency[pair] > 0 else style.NEGATIVE)
    widths = [lines[pair]["width"] for pair in sorted(lines, key=lambda p: abs(graph.adjacency[p]))]
    assert widths == sorted(widths)


def test_a_dense_graph_shows_its_strongest_edges_and_says_so():
    graph = random_graph(30, density=1)
    figure = graph.plot(max_edges=50)
    drawn = set().union(*(pairs_in(trace, figure) for trace in with_role(figure, "edges")))
    least = sorted(abs(edge.weight) for edge in graph.edges)[-50]
    assert drawn == pairs_where(np.abs(graph.adjacency) >= least)
    (note,) = figure.layout.annotations
    assert (note.text, note.visible) == ("the strongest 50 of 435 edges", True)


def test_new_and_gone_edges_are_marked():
    before, after = random_graph(8, seed=1), random_graph(8, seed=2)
    figure = after.plot(previous=before)
    had, has = before.adjacency != 0, after.adjacency != 0
    assert pairs_in(*with_role(figure, "marked"), figure) == pairs_where(has & ~had)
    assert pairs_in(*with_role(figure, "vanished"), figure) == pairs_where(had & ~has)


def test_a_long_sequence_is_thinned_and_keeps_its_ends():
    graphs = [random_graph(4, seed=seed) for seed in range(250)]
    spec = networks.sequence(graphs, [f"t{k}" for k in range(250)])
    (slider,) = spec["layout"]["sliders"]
    assert len(spec["frames"]) == len(slider["steps"]) == networks.MAX_FRAMES
    assert [slider["steps"][k]["label"] for k in (0, -1)] == ["t0", "t249"]
    assert slider["currentvalue"]["prefix"].startswith("100 of 250")


@pytest.mark.parametrize("d", [2, 20, 36, 37, 100, 450])
def test_nodes_are_well_apart_and_always_placed_alike(d):
    graphs = [random_graph(d, 3 / d)]
    positions = place(graphs)
    assert pdist(positions).min() > 0.7 / np.sqrt(d)
    assert np.array_equal(positions, place(graphs))


@pytest.mark.parametrize("d", [12, 80])
def test_linked_nodes_are_placed_together(d):
    camp = np.arange(d) % 2
    together = camp[:, None] == camp
    distances = pdist(place([Graph(map(str, range(d)), together * (1 + np.cos(np.arange(d))))]))
    same = together[np.triu_indices(d, 1)]
    assert distances[same].mean() < 0.8 * distances[~same].mean()


@pytest.mark.parametrize("d", [5, 60])
def test_a_heatmap_has_each_weight_under_its_names(d):
    graph = random_graph(d)
    (trace,) = plot.heatmap(graph).data
    order = [graph.nodes.index(name.rstrip("\u200b")) for name in trace.x]
    assert trace.x == trace.y
    assert np.array_equal(trace.z, graph.adjacency[np.ix_(order, order)])
    assert trace.zmin == -trace.zmax


def test_names_are_escaped_everywhere():
    names = ["<i>x</i>", "$a$ %{y}", "&lt;", "\ud800"]
    graph = random_graph(4, density=1, nodes=names)
    figures = [
        graph.plot(title=names[0]),
        plot.heatmap(graph),
        plot.sequence([graph] * 4, names),
        plot.grid([graph] * 4, names),
    ]
    for figure in figures:
        text = json.dumps(json.loads(figure.to_json()))
        assert not any(mark in text for mark in ("<i>", "$a$", " %{y}"))
    labels = with_role(figures[0], "nodes")[0].text
    assert [html.unescape(label) for label in labels[:3]] == names[:3]


def test_names_that_shorten_alike_stay_separate_categories():
    assert len(set(style.categories([f"{'a' * 30}{k}{'z' * 30}" for k in range(3)]))) == 3


def test_two_covariates_give_rows_and_columns():
    labels = [("f", 2), ("f", 3), ("m", 1), ("m", 2)]
    assert grids.by_covariates(labels) == [(0, 1), (0, 2), (1, 0), (1, 1)]
    assert grids.by_covariates(["ab", "cd"]) is None


def test_a_long_history_keeps_its_peaks():
    values = np.random.default_rng(0).random(50_000)
    values[31_234] = 9
    rows = {"seq": range(1, 50_001), "deviation": values, "surprise": -values}
    deviation, surprise, alerts, _ = series.history(rows, [700, 99_999])["data"]
    assert len(deviation["x"]) <= series.MAX_POINTS
    assert deviation["x"][np.argmax(deviation["y"])] == 31_235
    assert min(surprise["y"]) == -9
    assert alerts["x"] == [700, 700, None]


@pytest.mark.parametrize(
    ("times", "x"),
    [
        (["2020-01-01", "2020-01-03"], ["2020-01-01T00:00:00", "2020-01-03T00:00:00"]),
        (["2020-01-03", "2020-01-01"], [1, 2]),
        (["2020-01-01T00:00Z", "2020-01-03"], [1, 2]),
        (["noon", None], [1, 2]),
    ],
)
def test_history_runs_along_dates_only_when_they_are_in_order(times, x):
    rows = {"seq": [1, 2], "deviation": [0, 1], "surprise": [1, 2], "time": times}
    assert series.history(rows)["data"][0]["x"] == x


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: plot.sequence([]), "no graphs"),
        (lambda: plot.network(np.eye(3)), "Graph objects"),
        (lambda: plot.network(Graph([], np.empty((0, 0)))), "no nodes"),
        (lambda: plot.heatmap(Graph("ab", [[0, np.nan], [0, 0]])), "NaN"),
        (lambda: plot.grid([random_graph(3), random_graph(4)]), "same nodes"),
        (lambda: plot.grid([random_graph(3)], ["a", "b"]), "1 graphs but 2 labels"),
        (lambda: random_graph(3).plot(min_weight=-1), "min_weight"),
        (lambda: random_graph(3).plot(max_edges=0), "max_edges"),
    ],
)
def test_bad_input_names_its_cause(draw, cause):
    with pytest.raises(InputError, match=cause):
        draw()


@pytest.mark.parametrize("length", [14, 18, 22])
def test_long_names_keep_the_words_that_tell_them_apart(length):
    parts = [(m, s, c) for m in ("in", "out") for s in ("cart", "pay") for c in ("200", "500")]
    names = [f'rate(http_{m}_total{{service="{s}",code="{c}"}})' for m, s, c in parts]
    *labels, plain = style.abbreviations([*names, "total rate"], length)
    assert plain == "total rate"
    for label, words in zip(labels, parts, strict=True):
        assert len(label) <= length and set(words) <= set(label.split())
