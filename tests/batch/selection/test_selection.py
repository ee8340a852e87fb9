"""Choosing penalties: the criteria, the refit under them, and both searches."""

import json

import cvxpy as cp
import numpy as np
import pytest

from driftgraph import (
    CovariateVaryingNetwork,
    DataWarning,
    GraphicalLasso,
    LatentGraphicalLasso,
    LatentTimeGraphicalLasso,
    ParameterError,
    TimeGraphicalLasso,
)
from driftgraph.batch.refit import maximum
from driftgraph.batch.refit.pattern import pattern_of
from driftgraph.batch.selection import space
from driftgraph.batch.selection.smoothing import leverages
from driftgraph.batch.solvers import PENALTIES, Problem, solve
from tests.batch.cases import covariances, draw, f1, linked, pairs_data, weights

pytestmark = pytest.mark.filterwarnings("error")

BEFORE, AFTER = linked(8, [(0, 1), (2, 3), (4, 5)], 0.5), linked(8, [(0, 1), (2, 6), (4, 7)], 0.5)
SWITCH = np.array([BEFORE] * 3 + [AFTER] * 3)
X, y = draw(SWITCH, 150)


def chosen(model):
    (entry,) = [entry for entry in model.search_path_ if entry["chosen"]]
    return entry


def under_a_factor(groups, rows):
    sparse = linked(12, [(0, 1), (2, 3), (4, 5), (6, 7)], 0.3) + 0.2 * np.eye(12)
    return np.array([sparse] * groups), *draw([sparse - 0.75 / 12] * groups, rows)


@pytest.mark.parametrize("exact_hessian", [True, False])
def test_the_refit_is_the_maximum_over_the_pattern(exact_hessian, monkeypatch):
    if not exact_hessian:
        monkeypatch.setattr(maximum, "hessian_cost", lambda pattern: np.inf)
    S, counts = covariances(*draw(SWITCH[1:4, :4, :4], (50, 90, 70)))
    problem = Problem(S, counts, 0.15, 0.2)
    start = solve(problem, tol=1e-8).precision
    fit, shrinkage = maximum.refit(problem, start, pattern_of(problem, start))

    matrices = [cp.Variable((4, 4), symmetric=True) for _ in S]
    rules = [m[found == 0] == 0 for m, found in zip(matrices, start, strict=True)]
    rules += [(matrices[t] - matrices[t + 1])[start[t] == start[t + 1]] == 0 for t in (0, 1)]
    ridge = maximum.RIDGE_ROWS * np.diag(S.mean(axis=0).diagonal())
    terms = zip(matrices, S, counts, strict=True)
    deviance = sum(cp.trace((n * s + ridge) @ m) - n * cp.log_det(m) for m, s, n in terms)
    assert fit.deviance == pytest.approx(cp.Problem(cp.Minimize(deviance), rules).solve(), abs=0.1)
    assert shrinkage > 5


@pytest.mark.parametrize("rows", [40, 600])
def test_a_large_refit_matches_the_covariance_on_its_edges(rows):
    rng = np.random.default_rng(0)
    S = np.corrcoef((rng.standard_normal((rows, 100)) + rng.standard_normal((rows, 1))).T)
    problem = Problem(S[None], [rows], 0.3)
    start = solve(problem).precision
    fit, shrinkage = maximum.refit(problem, start, pattern_of(problem, start))
    assert ((fit.marginal != 0) <= (start != 0)).all()
    error = np.linalg.inv(fit.marginal) - S - maximum.RIDGE_ROWS / rows * np.eye(100)
    assert np.abs(error[start != 0]).max() < 0.1 / np.sqrt(rows)
    assert shrinkage > 0


def test_the_refit_frees_the_factors():
    loadings = np.linspace(0.1, 0.5, 6)[:, None]
    truth = np.eye(6) - loadings @ loadings.T
    problem = Problem(np.linalg.inv(truth)[None], [1e5], 0.1)
    start, wrong = np.eye(6)[None], np.full((6, 1), 0.2)
    factors = maximum.Factors(wrong[None], wrong)
    fit, _ = maximum.refit(problem, start, pattern_of(problem, start), factors)
    assert np.allclose(fit.marginal[0], truth, atol=2e-3)


def test_a_fused_run_is_one_parameter():
    precision = np.array([[[1.0, edge], [edge, 1.0]] for edge in (0.3, 0.3, 0, 0.3, 0.2)])
    problem = Problem(precision, np.ones(5), 0.1, 0.1)
    assert pattern_of(problem, precision).size == 3 + 2
    full = Problem(precision, np.ones(5), 0.1, 0.1, weights=np.ones((5, 5)))
    assert pattern_of(full, precision).size == 2 + 10


def test_leverages_are_the_diagonal_of_the_smoother():
    curvature, springs = np.array([1.0, 3, 2, 5]), np.array([4.0, 0.5, 9])
    steps = np.diff(np.eye(4), axis=0)
    smoother = np.linalg.solve(np.diag(curvature) + steps.T * springs @ steps, np.diag(curvature))
    assert leverages(curvature, springs) == pytest.approx(smoother.diagonal())


@pytest.mark.parametrize(
    ("criterion", "price"), [("aic", 2), ("bic", np.log(900)), ("ebic", np.log(900 * 8**2))]
)
def test_each_criterion_charges_its_price(criterion, price):
    entry = chosen(TimeGraphicalLasso(criterion=criterion).fit(X, y))
    charged = (entry["score"] - entry["deviance"]) / entry["parameters"]
    assert price < charged < 1.03 * price


def test_the_textbook_bic_scores_the_shrunken_estimate():
    S, _ = covariances(X, 0 * y)
    model = GraphicalLasso(
        criterion="bic", refit=False, prepare=False, standardize=False
    ).fit_covariances(S, 900)
    deviance = 900 * (np.vdot(S, model.precision_) - np.linalg.slogdet(model.precision_)[1])
    expected = deviance + len(model.graph_.edges) * np.log(900)
    assert chosen(model)["score"] == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("psi", PENALTIES)
def test_the_default_finds_a_switch_under_every_kind_of_penalty(psi):
    model = TimeGraphicalLasso(psi=psi).fit(X, y)
    assert f1(SWITCH, model) > 0.75  # One graph for all times can reach no more.
    assert model.deviation_["precision"].argmax() == 2
    assert chosen(model).items() >= model.params_.items()
    assert chosen(model)["score"] <= min(entry["score"] for entry in model.search_path_) + 1


def test_a_given_penalty_is_kept():
    model = TimeGraphicalLasso(beta=0.25).fit(X, y)
    assert {entry["beta"] for entry in model.search_path_} == {0.25}
    assert f1(SWITCH, model) > 0.75  # One graph for all times can reach no more.


def test_a_graph_that_never_changes_comes_out_constant():
    model = TimeGraphicalLasso().fit(*pairs_data((100,) * 6))
    assert not model.deviation_["precision"].any()
    assert len(model.graphs_[0].edges) == 2


@pytest.mark.parametrize(
    "model", [LatentGraphicalLasso, TimeGraphicalLasso, CovariateVaryingNetwork]
)
def test_noise_has_no_edges_and_no_factors(model):
    fitted = model().fit(np.random.default_rng(0).standard_normal((900, 10)), y)
    assert not weights(fitted).any()
    assert not np.any(getattr(fitted, "rank_", 0))


@pytest.mark.parametrize(
    ("model", "groups"), [(LatentGraphicalLasso, 1), (LatentTimeGraphicalLasso, 3)]
)
def test_the_search_finds_a_hidden_factor(model, groups):
    truth, rows, labels = under_a_factor(groups, 1800 // groups)
    fitted = model().fit(rows, labels)
    assert list(fitted.rank_) == [1] * groups
    with pytest.warns(DataWarning, match="common factor"):
        assert f1(truth, fitted) > 0.85 > f1(truth, TimeGraphicalLasso().fit(rows, labels))
    loadings = fitted.loadings_[0]
    assert (loadings > 0).all()
    assert np.allclose(loadings @ loadings.T, fitted.latent_.reshape(-1, 12, 12)[0], atol=2e-3)


def test_the_range_widens_to_a_far_optimum():
    # Two variables in tiny units have covariances that only a tiny alpha lets through.
    S = np.linalg.inv(linked(6, [(0, 1)], 0.5))
    units = np.array([1e-2, 1e-2, 30, 30, 30, 30])
    model = GraphicalLasso(standardize=False).fit_covariances(S * np.outer(units, units), 1000)
    assert [edge[:2] for edge in model.graph_.edges] == [("x0", "x1")]
    assert model.params_["alpha"] < model.search_path_[0]["alpha"] / 1000


def test_a_strong_common_factor_does_not_trap_the_search():
    rng = np.random.default_rng(0)
    chain = rng.standard_normal((3000, 10)).cumsum(axis=1) + 10 * rng.standard_normal((3000, 1))
    with pytest.warns(DataWarning, match="common factor"):
        assert GraphicalLasso().fit(chain).graph_.adjacency.diagonal(1).min() > 0.3


def test_cross_validation_beats_its_own_opening_and_repeats_across_workers():
    def plan():
        return TimeGraphicalLasso(criterion="cv", cv_trials=14, cv_splits=2).plan_search(X, y)

    results = []
    while tasks := plan().next_tasks(results):
        results.append(json.loads(json.dumps(plan().run_task(tasks[0]), allow_nan=False)))
    model = plan().run()
    assert plan().finish(results).search_path_ == model.search_path_
    scores = [entry["score"] for entry in model.search_path_]
    assert len(scores) == 14
    assert chosen(model)["score"] == min(scores) < min(scores[:7])
    fresh = draw(SWITCH, 500, seed=1)
    assert model.score(*fresh) > TimeGraphicalLasso(0.001, 0.001).fit(X, y).score(*fresh)


def test_a_rough_search_finds_the_graph_and_repeats_across_workers(monkeypatch):
    monkeypatch.setattr(space, "LATENT_MAX_ITER", 12)
    truth, rows, labels = under_a_factor(3, 600)

    def plan():
        return LatentTimeGraphicalLasso().plan_search(rows, labels)

    workers, results, warm = [plan(), plan(), plan()], [], 0
    while tasks := workers[0].next_tasks(results):
        warm += "after" in tasks[0]
        results.append(json.loads(json.dumps(workers[len(results) % 3].run_task(tasks[0]))))
    model = plan().run()
    assert warm
    assert plan().finish(results).search_path_ == model.search_path_
    assert f1(truth, model) > 0.85
    assert set(model.rank_) == {1}


@pytest.mark.parametrize(("run", "rows", "least"), [(24, 200, 0.95), (1, 2000, 0.75)])
def test_a_long_series_is_searched_coarsely_and_still_shows_quick_changes(run, rows, least):
    truth = (0.6 * np.array([BEFORE, AFTER]) + 0.6 * np.eye(8))[np.arange(48) // run % 2]
    plan = LatentTimeGraphicalLasso().plan_search(*draw(truth - 0.6 / 8, rows))
    results, coarse = [], 0
    while tasks := plan.next_tasks(results):
        coarse += "coarse" in tasks[0]
        results += map(plan.run_task, tasks)
    assert coarse
    assert f1(truth, plan.finish(results)) > least


def test_cross_validation_chooses_the_kind_of_penalty():
    model = TimeGraphicalLasso(psi="auto", cv_trials=12, cv_splits=1).fit(X[:, :4], y)
    assert {entry["psi"] for entry in model.search_path_} == set(PENALTIES)
    assert model.params_["psi"] == min(model.search_path_, key=lambda e: e["score"])["psi"]
    only_kinds = TimeGraphicalLasso(0.1, 0.2, "auto", cv_splits=1).fit(X[:, :4], y)
    assert [entry["psi"] for entry in only_kinds.search_path_] == list(PENALTIES)


def test_searches_that_cannot_work_are_refused():
    with pytest.raises(ParameterError, match="only cross-validation"):
        TimeGraphicalLasso(psi="auto", criterion="bic").fit(X, y)
    with pytest.raises(ParameterError, match="needs rows"):
        TimeGraphicalLasso(criterion="cv").fit_covariances(*covariances(X, y))
