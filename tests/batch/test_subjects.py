"""Each subject's graph, that of their means, each lag's, and the gaps in a diary."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from driftgraph import Graph, GraphicalLasso, TimeGraphicalLasso

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")

D = 8


def pairs(graph):
    return [edge[:2] for edge in graph.edges]


@pytest.mark.parametrize("quirk", ["in strength", "an edge of its own"])
def test_shrunken_graphs_are_closer_than_the_pooled_and_the_separate_ones(quirk):
    rng = np.random.default_rng(0)
    upper = np.tile(-0.25 * np.eye(D, k=1), (30, 1, 1))
    if quirk == "in strength":
        upper *= rng.uniform(0.2, 1.8, upper.shape)
    else:
        upper[np.arange(30), rng.integers(0, 3, 30), rng.integers(4, D, 30)] = 0.35
    truths = np.eye(D) + upper + upper.mT
    tables = [rng.multivariate_normal(rng.normal(size=D), np.linalg.inv(P), 100) for P in truths]
    model = GraphicalLasso().fit(tables)

    def error(graphs):
        return np.mean(
            [
                np.linalg.norm(g.adjacency + P - np.eye(D))
                for g, P in zip(graphs, truths, strict=True)
            ]
        )

    separate = [GraphicalLasso(0.1).fit(X).graph_ for X in tables]
    assert error(model.subject_graphs_) < 0.9 * min(error([model.graph_] * 30), error(separate))


def test_subjects_keep_their_names_and_their_means_have_a_graph_of_their_own():
    rng = np.random.default_rng(0)
    means, X = rng.normal(size=(40, 4)), rng.normal(size=(40, 30, 4))
    means[:, 3] += 2 * means[:, 2]
    X[..., 1] += X[..., 0]
    X[7, :, 1] -= 3 * X[7, :, 0]
    names = [f"p{k}" for k in range(40)]
    frame = pd.DataFrame(
        np.vstack(X + means[:, None]), pd.MultiIndex.from_product([names, range(30)])
    )
    for model in (
        GraphicalLasso().fit(frame),
        TimeGraphicalLasso().fit(frame, np.arange(1200) % 30 // 15),
    ):
        model = pickle.loads(pickle.dumps(model))
        assert (pairs(model.graphs_[0]), pairs(model.between_graph_)) == (
            [("x0", "x1")],
            [("x2", "x3")],
        )
        odd = [g.meta["label"] for g in model.subject_graphs_ if g.adjacency[0, 1] < 0]
        assert (model.subjects_, odd) == (names, ["p7"])
    assert isinstance(model.between_graph_, Graph)
    assert not hasattr(GraphicalLasso().fit(X[0]), "subject_graphs_")


def test_a_persistent_driver_shows_only_at_its_own_lag():
    X = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(20, 150, 4)), axis=1)
    X[:, 1:, 1] += 0.5 * X[:, :-1, 0]
    X[:, 2:, 3] += 0.5 * X[:, :-2, 2]
    # What x1 keeps of its own past is taken out again, one lag after it came in.
    found = GraphicalLasso(lags=4).fit(list(X)).lagged_graphs_
    signs = [[(a, b, np.sign(w)) for a, b, w in graph.edges] for graph in found]
    assert signs == [[("x0", "x1", 1)], [("x0", "x1", -1), ("x2", "x3", 1)], [("x2", "x3", -1)], []]


def diary(design, rng):
    """Each row's subject and time, and whether it follows the row before."""
    person, day, beep = np.indices((20, 30, 1 if design.startswith("daily") else 4)).reshape(3, -1)
    if design.startswith("daily"):
        kept = rng.random(len(day)) > 0.25
        person, day, beep = person[kept], day[kept], beep[kept]
    follows = beep > 0 if beep.any() else np.diff(day, prepend=-9) == 1
    hours = 24 * day + 9 + 3.5 * beep + rng.uniform(-1, 1, len(day))
    dates = np.datetime64("2024-03-01") + (3600 * hours).astype("m8[s]")
    return person, dates if design.endswith("dates") else day, follows


@pytest.mark.parametrize(
    "design", ["beeps by dates", "beeps by day", "daily dates", "daily numbers"]
)
def test_no_lag_crosses_a_night_or_a_missed_day(design):
    rng = np.random.default_rng(0)
    person, times, follows = diary(design, rng)
    X = rng.normal(size=(len(person), 4))
    X[1:, 1] += 0.5 * X[:-1, 0] * follows[1:]
    X[1:, 3] += 2 * X[:-1, 2] * ~follows[1:]
    model = GraphicalLasso(lags=1, fdr=0.01).fit(X, subjects=person, times=times)
    assert pairs(model.lagged_graphs_[0]) == [("x0", "x1")]
    assert f"across {np.sum(~follows) - 20} gaps" in model.preparation_.summary
    assert ("x2", "x3") in pairs(GraphicalLasso(lags=1).fit(X, subjects=person).lagged_graph_)


def test_a_markets_weekend_is_no_gap():
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(200, 3)), pd.bdate_range("2024", periods=200)
    )
    assert "gap" not in GraphicalLasso(lags=1).fit(X).preparation_.summary
