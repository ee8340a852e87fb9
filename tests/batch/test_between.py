"""A graph where no group was observed, and penalties that are chosen from a list."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from driftgraph import CovariateVaryingNetwork, GraphicalLasso, InputError, ParameterError

DOSE, AGE = np.indices((3, 3)).reshape(2, -1).repeat(400, axis=1)
X = np.random.default_rng(0).normal(size=(3600, 8))
X[:, 1] += X[:, 0]
X[:, 3] += 0.4 * DOSE * X[:, 2]
X[:, 5] += (AGE == 1) * X[:, 4]
X[:, 7] += (DOSE == 0) * X[:, 6]
CENTRE = (DOSE == 1) & (AGE == 1)


def covariates(rows):
    return {"dose": 10 * DOSE[rows], "age": np.array(["young", "adult", "old"])[AGE[rows]]}


def test_a_cell_that_was_left_out_has_its_graph_and_its_score():
    model = CovariateVaryingNetwork().fit(X[~CENTRE], covariates(~CENTRE))
    found = model.graph_at({"age": "adult", "dose": 10})
    expected = {("x0", "x1"): 0.707, ("x2", "x3"): 0.371, ("x4", "x5"): 0.707}
    assert {edge[:2]: edge.weight for edge in found.edges} == pytest.approx(expected, abs=0.07)
    own = multivariate_normal(X[CENTRE].mean(0), np.cov(X[CENTRE].T)).logpdf(X[CENTRE]).mean()
    assert own - 0.2 < model.score(X[CENTRE], covariates(CENTRE)) < own
    assert model.graph_at(model.labels_[2]).edges == model.graphs_[2].edges
    for asked, cause in [
        ({"dose": 30, "age": "old"}, "dose must be from 0 to 20"),
        ({"dose": float("nan"), "age": "old"}, "dose must be from"),
        ({"dose": 5, "age": "ancient"}, "did not occur"),
        ({"dose": 5}, "a value for each"),
    ]:
        with pytest.raises(InputError, match=cause):
            model.graph_at(asked)


def test_halfway_between_two_groups_lies_their_mean():
    model = CovariateVaryingNetwork(0.1, 0.05).fit(X[DOSE != 1], {"dose": DOSE[DOSE != 1]})
    mean = np.mean([graph.adjacency for graph in model.graphs_], axis=0)
    assert model.graph_at({"dose": 1}).adjacency == pytest.approx(mean)
    assert model.interpolate([0.5, 0.5]).adjacency == pytest.approx(mean)


def test_the_criteria_are_the_textbooks():
    model = GraphicalLasso(0.1, prepare=False, refit=False, standardize=False).fit(X)
    deviance = -len(X) * (2 * model.score(X) + 8 * np.log(2 * np.pi))
    edges = len(model.graph_.edges)
    assert model.aic_ == pytest.approx(deviance + 2 * edges)
    assert model.bic_ == pytest.approx(deviance + np.log(len(X)) * edges)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_a_list_gives_the_penalties_with_the_best_criterion(criterion):
    data, given = (
        (X[::4], covariates(slice(None, None, 4))),
        {"lambda1": [1, 8, 60], "beta": [0.01, 0.1]},
    )
    model = CovariateVaryingNetwork(criterion=criterion, **given).fit(*data)
    each = {
        (a, b): getattr(CovariateVaryingNetwork(lambda1=a, beta=b).fit(*data), f"{criterion}_")
        for a in given["lambda1"]
        for b in given["beta"]
    }
    assert [entry[criterion] for entry in model.search_path_] == pytest.approx([*each.values()])
    assert (model.lambda1_, model.params_["beta"]) == pytest.approx(min(each, key=each.get))


@pytest.mark.parametrize("criterion", ["auto", "cv"])
def test_a_list_leaves_the_other_penalties_to_the_search(criterion):
    model = CovariateVaryingNetwork(np.array([0.05, 5]), criterion=criterion, cv_trials=4).fit(
        X, DOSE
    )
    assert model.params_["alpha"] == 0.05 and len(model.search_path_) == 2
    assert model.aic_ < model.bic_


@pytest.mark.parametrize("alpha", [[], [0.1, -1], ["auto"], [0.1] * 401])
def test_a_list_that_cannot_be_used_is_refused(alpha):
    with pytest.raises(ParameterError):
        GraphicalLasso(alpha).fit(X)
