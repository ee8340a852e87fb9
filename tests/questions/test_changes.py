"""Change points and covariates' edges, on data with a known truth."""

import json
import pickle

import numpy as np
import pytest

from benchmarks.questions import persistent, start, with_new_edges
from driftgraph import CovariateVaryingNetwork, GraphicalLasso, InputError, TimeGraphicalLasso
from tests.batch.cases import covariances, draw, linked, make, weights

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")
BASE, CHANGED = linked(6, [(0, 1)]), linked(6, [(0, 1), (2, 3), (4, 5)])
OVER_TIME = ["TimeGraphicalLasso", "LatentTimeGraphicalLasso"]


def test_a_change_in_a_persistent_series_is_found_with_its_edges():
    rng, base = start(0)
    changed, new = with_new_edges(rng, base, 6)
    days = np.datetime64("2026-01-01") + np.repeat(np.arange(5), 300)
    model = TimeGraphicalLasso().fit(persistent(rng, [base] * 3 + [changed] * 2, 300), days)
    points = model.change_points_
    assert points == [np.datetime64("2026-01-04")] and points.indices == [3]
    assert len({edge[:2] for edge in points.evidence[0].edges} ^ new) <= 1
    assert points.evidence[0].labels == ("2026-01-01 to 2026-01-03", "2026-01-04 to 2026-01-05")
    assert model.finding_.startswith("The graph changes at 2026-01-04 (p < 0.001), where")
    assert set(points.to_frame()["label"]) == {"2026-01-04"} and len(points.plot().data)
    assert json.loads(json.dumps(points.to_dicts(), allow_nan=False))[0]["index"] == 3
    assert points.relabelled("abcde") == ["d"]


@pytest.mark.parametrize("name", OVER_TIME)
@pytest.mark.parametrize("prepare", [True, False])
def test_a_passing_change_has_two_points_and_shuffled_rows_none(name, prepare):
    X, y = draw([BASE] * 3 + [CHANGED] + [BASE] * 4, 300)
    assert make(name, prepare=prepare).fit(X, y).change_points_ == [3, 4]
    model = make(name, prepare=prepare).fit(np.random.default_rng(0).permutation(X), y)
    assert model.change_points_ == [] and model.finding_.startswith("No change is supported")
    assert model.change_points_.to_frame().is_empty()


@pytest.mark.parametrize("name", OVER_TIME)
def test_random_walks_are_prepared_for_the_test_whatever_the_penalties(name):
    for seed in range(3):
        X, y = draw([BASE] * 4 + [CHANGED] * 2, 200, seed)
        assert make(name).fit(X.cumsum(axis=0), y).change_points_ == [4]


def test_small_windows_borrow_from_each_other():
    X, _ = draw([BASE, CHANGED], 400)
    [point] = make(OVER_TIME[0], prepare=False).fit(X, np.arange(800) // 8).change_points_
    assert abs(point - 50) <= 3


def test_a_change_of_scale_or_level_is_no_change_of_the_graph():
    X, y = draw([CHANGED] * 6, 300)
    X[y >= 3] = X[y >= 3] * [5, 1, 0.3, 1, 2, 2] + 10
    assert make(OVER_TIME[0]).fit(X, y).change_points_ == []


def test_a_hidden_factor_that_grows_is_no_change_of_the_graph():
    X, y = draw([linked(15, [(0, 1), (2, 3)])] * 4, 500)
    X += np.random.default_rng(1).standard_normal((len(X), 1)) * np.where(y < 2, 0.7, 2)[:, None]
    assert make(OVER_TIME[1], alpha=0.05, tau=0.2, eta=0.1).fit(X, y).change_points_ == []


def test_the_rows_are_neither_pickled_nor_read_later():
    X, y = draw([BASE, CHANGED], 2000)
    model = make(OVER_TIME[0]).fit(X, y)
    assert make(OVER_TIME[0]).fit_covariances(*covariances(X, y)).change_points_ == [1]
    X[:] = np.nan
    stored = pickle.dumps(model)
    assert len(stored) < X.nbytes / 4 and pickle.loads(stored).change_points_ == [1]


def test_each_covariate_gets_its_own_edges():
    cells = [(site, dose) for site in "ns" for dose in (0, 10, 20)]
    precisions = [
        linked(8, [(0, 1)])
        + linked(8, [(2, 3)], dose / 45)
        + linked(8, [(4, 5)], -0.4 * (s == "s"))
        for s, dose in cells
    ]
    X, group = draw([p - 2 * np.eye(8) for p in precisions], 200)
    site, dose = (np.array(column)[group] for column in zip(*cells, strict=True))
    y = {"site": site, "dose": dose, "sex": np.arange(len(X)) % 2}
    model = CovariateVaryingNetwork(0.1, 0.05, prepare=True).fit(X, y)
    found = model.covariate_edges_
    assert found == {
        "site": [("x4", "x5", pytest.approx(-0.4, abs=0.12))],
        "dose": [("x2", "x3", pytest.approx(0.44, abs=0.12))],
        "sex": [],
    }
    assert found.evidence["dose"][0]["levels"] == [0, 10, 20]
    assert model.finding_.endswith("x2 – x3; no edge is shown to depend on sex.")
    assert len(found.to_frame()) == 2 and len(found.plot().data)
    json.dumps(found.to_dicts(), allow_nan=False)


def test_covariates_that_never_vary_apart_cannot_be_tested():
    X, y = draw([BASE, CHANGED], 300)
    model = make("CovariateVaryingNetwork").fit(X, {"a": y, "b": 1 - y})
    assert model.covariate_edges_.p_values == {"a": None, "b": None}
    assert "differ only in a or b" in model.finding_


def test_a_subjects_quirk_is_no_effect_of_its_group():
    rng = np.random.default_rng(0)
    own = [linked(6, [(0, 1)], rng.uniform(-0.6, 0.6)) for _ in range(10)]
    for precision in own[5:]:
        precision[2, 3] = precision[3, 2] = -0.4
    X, subject = draw(own, 600)
    model = make("CovariateVaryingNetwork")
    assert len(model.fit(X, subject // 5).covariate_edges_["y"]) == 2
    found = model.fit(X, subject // 5, subjects=subject).covariate_edges_["y"]
    assert [edge[:2] for edge in found] == [("x2", "x3")]


def test_a_single_graph_says_whether_it_was_tested():
    X, _ = draw([BASE], 500)
    assert "1 edge among the 6 variables is supported" in GraphicalLasso().fit(X).finding_
    assert "untested: x0 – x1" in GraphicalLasso(0.2, prepare=False).fit(X).finding_


def test_the_finding_tells_edges_scale_and_factor_apart():
    X, y = draw([linked(10, [(0, 1)])] * 6 + [linked(10, [(0, 1), (2, 3)], 0.5)] * 2, 400)
    X += np.random.default_rng(1).standard_normal((len(X), 1)) * np.where(y < 4, 0.7, 1.6)[:, None]
    X[y >= 2] *= 2
    points = make(OVER_TIME[1], alpha=0.05, tau=0.2, beta=0.1, eta=0.05).fit(X, y).change_points_
    found = {kind: [(x["label"], x["rises"]) for x in each] for kind, each in points.shifts.items()}
    assert points == [6] and found == {"scale": [(2, True)], "factor": [(4, True)]}
    assert points.summary.endswith("scale rises at 2. The common factor strengthens at 4.")
    model = make(OVER_TIME[0]).fit_covariances(*covariances(X, y))
    assert model.finding_.endswith("Only the edges were tested.")


def awkward(kind, rng, n):
    X = rng.standard_normal((n, 6)) @ (np.eye(6) + 0.6 * np.eye(6, k=1))
    rare = rng.random((n, 1)) < 0.03
    return {
        "skewed": np.exp(X),
        "tied": np.round(X * (0.3 + 3 * rare)),
        "heavy": X / np.sqrt(rng.chisquare(2, (n, 1))),
        "collinear": X[:, :1] + 0.03 * X * (1 + 8 * rare),
    }[kind]


@pytest.mark.parametrize("name", ["TimeGraphicalLasso", "CovariateVaryingNetwork"])
def test_awkward_rows_in_small_groups_differ_only_at_the_stated_rate(name):
    rng, false = np.random.default_rng(0), []
    for kind in ("skewed", "tied", "heavy", "collinear"):
        for rows, groups in ((8, 24), (25, 8), (100, 3)) * 2:
            model = make(name).fit(
                awkward(kind, rng, rows * groups), np.arange(groups).repeat(rows)
            )
            false.append("No change is supported" not in model.finding_)
    assert sum(false) <= 3  # Of 24, which a test at 5% exceeds 3 times in 100.


def test_short_windows_of_varying_scale_invent_no_certainty():
    X, y = draw([linked(8, [(0, 1), (2, 3)], 0.6)] * 40, 15)
    X *= np.random.default_rng(0).lognormal(0, 0.5, (40, 8))[y]
    model = make(OVER_TIME[0]).fit(X, y)
    assert model.change_points_ == [] and np.abs(weights(model)).max() < 0.7


def test_a_group_that_the_penalty_fuses_keeps_its_own_weight():
    X, y = draw([linked(4, [(0, 1)], 0.4)] * 5 + [linked(4, [(0, 1)], -0.3)], 400)
    model = CovariateVaryingNetwork(0.05, 5, weights="full").fit(X, y)
    own = [GraphicalLasso(0.05).fit(X[y == group]).graph_.adjacency[0, 1] for group in range(6)]
    assert own[5] < -0.2 and weights(model)[:, 0, 1] == pytest.approx(own, abs=0.01)
    assert model.compare(0, 5).edges == [("x0", "x1", pytest.approx(-0.7, abs=0.15))]
    assert not model.compare(0, 1).edges
    with pytest.raises(InputError, match="no group has the label 9"):
        model.compare(0, 9)
