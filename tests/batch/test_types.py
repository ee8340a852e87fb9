"""Ordinal, binary and mixed variables, against R's psych and against a known hidden graph."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import driftgraph as dg
from tests.evidence.test_error_rates import rarely
from tests.support.r import run_r

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")

D, FIVE = 6, (-1.2, -0.4, 0.4, 1.2)
WORDS = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"])


def hidden(rng, rows, extra=0.0):
    """A chain of partial correlations of 0.35."""
    precision = np.eye(D) - 0.35 * (np.eye(D, k=1) + np.eye(D, k=-1))
    precision[0, 4] = precision[4, 0] = -extra
    S = np.linalg.inv(precision)
    return rng.multivariate_normal(np.zeros(D), S, rows) / np.sqrt(S.diagonal())


def cut(Z, cuts=FIVE):
    return 1.0 + np.digitize(Z, cuts)


def kinds(X, **params):
    return [x["type"][0] for x in dg.GraphicalLasso(0.1, **params).fit(X).preparation_.values()]


def test_polychoric_and_tetrachoric_correlations_agree_with_psych():
    code = """X <- as.matrix(psych::bfi[, 1:12]); B <- 1 * (na.omit(X)[1:500, ] > 3)
        list(list(X = X, rho = psych::polychoric(X)$rho),
             list(X = B, rho = psych::tetrachoric(B)$rho),
             list(X = F, rho = psych::polychoric(F, correct = 0)$rho))"""
    floor = cut(hidden(np.random.default_rng(0), 1500) - 1, (-0.4, 0.3, 1))
    for case in run_r("psych", code, F=floor):
        model = dg.GraphicalLasso(0, prepare=False, types="ordinal")
        S = model.fit(np.array(case["X"], dtype=float)).covariance_
        assert np.abs(S / np.sqrt(np.outer(S.diagonal(), S.diagonal())) - case["rho"]).max() < 0.01


@pytest.mark.parametrize(
    "name", ["GraphicalLasso", "TimeGraphicalLasso", "CovariateVaryingNetwork"]
)
def test_mixed_columns_with_gaps_give_the_hidden_graph(name):
    rng = np.random.default_rng(0)
    Z, y = hidden(rng, 6000), np.arange(6000) // 3000
    X = np.c_[cut(Z[:, :2] - 1.6 * y[:, None]), np.exp(Z[:, 2]), Z[:, 3:5] > 0.5, Z[:, 5]]
    X[rng.random(X.shape) < 0.05] = np.nan
    model = getattr(dg, name)(fdr=0.01).fit(X, y)
    assert not model.result_.facts.get("change_points") and "depends" not in model.finding_
    for graph in model.graphs_:
        assert np.diag(graph.adjacency, 1) == pytest.approx(0.35, abs=0.07)
        assert np.diag(graph.adjacency, 1).mean() == pytest.approx(0.35, abs=0.025)


@pytest.mark.parametrize(("rows", "cuts"), [(60, FIVE), (1500, FIVE), (400, (-0.3,))])
def test_answers_near_the_floor_are_no_difference(rows, cuts):
    rng = np.random.default_rng(0)
    pairs = ([cut(hidden(rng, rows) - shift, cuts) for shift in (1.8, 0)] for _ in range(12))
    assert rarely(dg.compare(*pair).edges for pair in pairs)


def test_a_real_difference_shows_through_a_floor():
    rng = np.random.default_rng(0)
    found = dg.compare(cut(hidden(rng, 2000) - 1.5), cut(hidden(rng, 2000, 0.3)), fdr=0.01)
    [record] = found.records
    assert (record["source"], record["target"]) == ("x0", "x4")
    assert record["low"] < 0.3 < record["high"]


def test_rare_unrelated_answers_rarely_get_an_edge():
    tables = np.random.default_rng(0).normal(size=(30, 150, 12)) > 1.1
    assert rarely(dg.GraphicalLasso(0.3).fit(X).graph_.edges for X in tables)


def test_items_are_recognised_but_a_lone_flag_or_a_design_is_not():
    Z = hidden(np.random.default_rng(0), 300)
    assert kinds(np.c_[cut(Z[:, :2]), Z[:, 2] > 0, Z[:, 3], np.arange(300) % 3]) == [*"oobcc"]
    assert kinds(np.c_[Z[:, 0] > 0, Z[:, 1:3]]) == [*"ccc"]
    assert kinds(np.c_[Z[:, 0] > 0, Z[:, 1:3]], types={"x0": "binary"}) == [*"bcc"]
    assert kinds(cut(Z[:, :3]), types={"x1": "continuous"}) == [*"oco"]
    plain = dg.GraphicalLasso(0, prepare=False).fit(cut(Z))
    assert plain.covariance_ == pytest.approx(np.cov(cut(Z).T, bias=True), abs=1e-3)


def test_words_and_ordered_categories_give_the_graph_of_their_numbers():
    Z = hidden(np.random.default_rng(0), 300)
    codes, sizes = np.digitize(Z[:, :2], FIVE), np.array([*"edcba"])
    columns = {"said": WORDS[codes[:, 0]].tolist(), "size": sizes[codes[:, 1]], "age": Z[:, 2]}
    columns["said"][:2] = None, "Prefer not to say"
    numbers = np.c_[codes, Z[:, 2]]
    numbers[:2, 0] = np.nan
    expected = dg.GraphicalLasso(types={"x0": "ordinal", "x1": "ordinal"}).fit(numbers)
    for frame in (
        pd.DataFrame(columns).astype({"size": pd.CategoricalDtype(sizes, ordered=True)}),
        pl.DataFrame(columns).cast({"size": pl.Enum(sizes)}),
    ):
        model = dg.GraphicalLasso().fit(frame)
        assert model.graph_.adjacency == pytest.approx(expected.graph_.adjacency, abs=1e-4)
        assert "Ordinal answers" in model.preparation_.summary
        assert frame["said"][5] in WORDS and np.isfinite(model.score(frame))


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"types": "nominal"}, "types must be"),
        ({"types": {"x0": "nominal"}}, "each of types"),
        ({"types": {"mood": "ordinal"}}, "types names"),
        ({"types": {"x0": "binary"}}, "'x0' has 5 different values"),
        ({"types": "ordinal", "transform": "diff"}, "no amounts"),
    ],
)
def test_types_that_cannot_be_are_refused(params, cause):
    with pytest.raises(ValueError, match=cause):
        dg.GraphicalLasso(**params).fit(cut(hidden(np.random.default_rng(0), 100)))
