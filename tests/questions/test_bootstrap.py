"""`bootstrap`, against textbook intervals and on data with a known truth."""

import json

import numpy as np
import pytest

from benchmarks.questions import persistent, start
from driftgraph import (
    GraphicalLasso,
    OnlineGGM,
    ParameterError,
    TimeVaryingIsing,
    bootstrap,
    simulate,
)
from driftgraph.questions import BootstrapPlan, bootstrapping
from tests.batch.cases import GIVEN, draw, linked, make, pairs_data

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")


def test_independent_rows_get_the_textbook_interval():
    X, _ = draw([linked(6, [(0, 1), (2, 3)])], 800)
    model = GraphicalLasso()
    found = bootstrap(model, X, n=300, random_state=0)
    graph = found.estimator.graph_
    assert not hasattr(model, "precision_") and found.scheme == "rows"
    assert np.allclose(found.weights[graph.adjacency != 0], graph.adjacency[graph.adjacency != 0])
    for ours, textbook in zip((found.low, found.high), graph.intervals, strict=True):
        assert ours[0, 1] == pytest.approx(textbook[0, 1], abs=0.01)
    assert found.inclusion[0, 1] == 1 and found.inclusion[0, 4] < 0.3
    value, low, high = found.strength["x0"]
    assert value == pytest.approx(abs(graph.adjacency[0]).sum()) and low < 0.4 < high
    assert found.summary == "Of 2 edges, 2 appear in at least 80% of 300 resamples of rows."
    assert found.to_frame().columns == ["source", "target", "weight", "low", "high", "inclusion"]
    assert found.to_frame("pandas", of="nodes")["node"].tolist() == graph.nodes


@pytest.mark.parametrize("prepare", [True, False])
def test_intervals_hold_on_persistent_series(prepare):
    covered = []
    for seed in range(6):
        rng, base = start(seed)
        X = persistent(rng, [base], 1000)
        found = bootstrap(GraphicalLasso(0.1, prepare=prepare), X, n=40, random_state=seed)
        covered += ((found.low <= -base) & (-base <= found.high))[np.triu(base, 1) != 0].tolist()
    assert found.scheme.startswith("rows" if prepare else "blocks of")
    assert 0.88 <= np.mean(covered) < 1


def test_subjects_are_resampled_whole():
    strengths = np.linspace(0, 0.7, 8)
    X, subject = draw([linked(4, [(0, 1)], strength) for strength in strengths], 500)
    rows, subjects = (
        bootstrap(GraphicalLasso(), X, n=60, random_state=0, **options)
        for options in ({}, {"subjects": subject})
    )
    assert subjects.scheme == "subjects"
    assert (subjects.high - subjects.low)[0, 1] > 4 * (rows.high - rows.low)[0, 1]


@pytest.mark.parametrize("prepare", [True, False])
@pytest.mark.parametrize("name", GIVEN)
def test_every_gaussian_model_with_awkward_columns(name, prepare):
    X, y = pairs_data()
    X[::7, 0], X[:, 5] = np.nan, 3
    found = bootstrap(make(name, prepare=prepare), X, y, n=6, random_state=0)
    shape = found.estimator.precision_.shape
    assert found.inclusion.shape == found.low.shape == found.high.shape == shape
    assert (found.low <= found.weights).all() and (found.weights <= found.high).all()
    assert (found.inclusion[..., 2, 3] == 1).all() and (found.low[..., 2, 3] > 0.3).all()
    assert not found.inclusion[..., 5].any() and (found.high[..., 0, 5] > 0.99).all()
    assert np.shape(found.strength["x0"].low) == shape[:-2]
    assert len(found.to_frame()) >= 2 and len(found.plot().data) and len(found.plot("nodes").data)


@pytest.mark.parametrize("prepare", [True, False])
def test_the_ising_model(prepare):
    rng = np.random.default_rng(0)
    X = rng.choice([-1.0, 1.0], (400, 5))
    # A coupling of 0.8 in the first half, a constant, and a value that occurs once.
    X[:200, 1] = X[:200, 0] * np.where(rng.random(200) < 1 / (1 + np.exp(-1.6)), 1, -1)
    X[:, 2], X[1:, 4], X[0, 4] = 1, -1, 1
    model = TimeVaryingIsing(3e-4, 0, 60, prepare=prepare, tol=0.01)
    found = bootstrap(model, X, n=10, random_state=0)
    assert found.inclusion.shape == found.low.shape == (400, 5, 5)
    assert found.inclusion[80, 0, 1] == 1 and found.inclusion[350, 0, 1] < 0.7
    assert 0.3 < found.low[80, 0, 1] < 0.8 < found.high[80, 0, 1] < 1.3
    assert found.low[350, 0, 1] < 0 < found.high[350, 0, 1] and np.isfinite(found.high).all()
    assert ("in only part of the series" if prepare else "neither") in found.estimator.finding_


def test_sticky_binary_rows_count_for_less():
    rng = np.random.default_rng(0)
    X = rng.choice([-1.0, 1.0], (150, 4))
    X[:, 1] = X[:, 0] * np.where(rng.random(150) < 0.8, 1, -1)
    widths = []
    for repeats in (1, 4):
        model = TimeVaryingIsing(1e-3 / repeats, 0, 40 * repeats, prepare=True)
        found = bootstrap(model, np.repeat(X, repeats, axis=0), n=8, random_state=0)
        widths.append(np.median((found.high - found.low)[:, 0, 1]))
    assert widths[1] > 0.75 * widths[0]


def test_a_seed_gives_one_result_whoever_runs_the_tasks(monkeypatch):
    X = simulate.series("persistent", d=6, n=300).X
    seen = []
    alone = bootstrap(GraphicalLasso(), X, n=22, random_state=3, callback=seen.append)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions) and seen[-1] == ("done", 1)
    assert "resampling" in dict(seen)

    def plan():
        return BootstrapPlan(GraphicalLasso(), X, n=22, random_state=3)

    results = []
    while tasks := json.loads(json.dumps(plan().next_tasks(results))):
        results += [json.loads(json.dumps(plan().run_task(task))) for task in tasks[:3]]
    monkeypatch.setattr(bootstrapping, "_WORTH_SPREADING", 0)
    for other in (plan().finish(results), bootstrap(GraphicalLasso(), X, None, 22, 3, n_jobs=2)):
        assert np.array_equal(other.low, alone.low) and other.strength == alone.strength
        assert np.array_equal(other.inclusion, alone.inclusion)
    assert not np.array_equal(bootstrap(GraphicalLasso(), X, None, 22, 4).low, alone.low)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (OnlineGGM(), {}, "takes a batch estimator"),
        (GraphicalLasso(), {"n": 1}, "n must be"),
        (GraphicalLasso(), {"n": 10**6}, "at most 10000"),
        (GraphicalLasso(), {"random_state": "x"}, "random_state"),
    ],
)
def test_bad_arguments_name_the_cause(model, options, message):
    with pytest.raises(ParameterError, match=message):
        bootstrap(model, np.eye(9), **options)
