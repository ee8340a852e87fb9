"""Shares of a whole, and matrices that were given as rows."""

import numpy as np
import pandas as pd
import pytest

from driftgraph import DataWarning, GraphicalLasso, InputError, compare
from driftgraph.prepare.shares import find_shares
from driftgraph.prepare.symmetric import refuse_matrix

RNG = np.random.default_rng(0)
LOGS = RNG.standard_normal((1000, 6))
LOGS[:, 1] += LOGS[:, 0]
OTHERS = RNG.standard_normal((1000, 2)) * [5, 0.01] + [50, 1]
ALL = (tuple(range(6)),)


def closed(amounts):
    return amounts / amounts.sum(axis=1, keepdims=True)


SHARES = closed(np.exp(0.3 * LOGS))
GAPPY = np.where(RNG.random(SHARES.shape) < 0.05, np.nan, SHARES)
FORMS = {
    "fractions": SHARES,
    "whole percentages": (100 * SHARES).round(),
    "counts": RNG.multinomial(20_000, SHARES).astype(float),
    "gaps": GAPPY,
    "faulty rows": SHARES * np.where(np.arange(1000) % 100, 1, 0.5)[:, None],
    "beside others": np.hstack([SHARES.round(3), OTHERS]),
    "beside a pair": np.column_stack([SHARES, OTHERS[:, 0], 100 - OTHERS[:, 0]]),
}


def pairs(model):
    return [edge[:2] for edge in model.graph_.edges]


@pytest.mark.filterwarnings("ignore:.*values are missing")
@pytest.mark.parametrize("form", FORMS)
def test_positive_shares_are_fitted_as_log_ratios(form):
    assert find_shares(FORMS[form]) == ALL
    model = GraphicalLasso(fdr=0.01).fit(FORMS[form])
    assert [pair for pair in pairs(model) if pair != ("x6", "x7")] == [("x0", "x1")]
    assert model.graph_.adjacency[0, 1] == pytest.approx(0.5**0.5, abs=0.08)
    assert "clr" in model.preparation_.summary


def test_found_shares_give_what_clr_gives_unless_the_rows_are_taken_as_given():
    found, asked = GraphicalLasso().fit(SHARES), GraphicalLasso(transform="clr").fit(SHARES)
    assert found.graphs_ == asked.graphs_ == GraphicalLasso(**found.params_).fit(SHARES).graphs_
    assert found.score(SHARES[:3]) == pytest.approx(asked.score(SHARES[:3]))
    assert len(pairs(GraphicalLasso(0.05, prepare=False).fit(SHARES))) > 8


def test_rows_that_were_centred_already_have_only_their_own_edges():
    model = GraphicalLasso(fdr=0.01).fit(LOGS - LOGS.mean(axis=1, keepdims=True))
    assert pairs(model) == [("x0", "x1")]
    assert "sum to zero" in model.preparation_.summary


def test_two_wholes_and_more_shares_than_rows():
    both = np.hstack([SHARES, closed(RNG.lognormal(0, 0.3, (1000, 5)))])
    assert set(find_shares(both)) == {*ALL, tuple(range(6, 11))}
    assert pairs(GraphicalLasso(fdr=0.01).fit(both)) == [("x0", "x1")]
    wide = np.hstack([closed(RNG.lognormal(size=(30, 80))), OTHERS[:30]])
    assert find_shares(wide) == (tuple(range(80)),)


def test_a_comparison_of_shares_finds_only_the_real_difference():
    with pytest.warns(DataWarning, match="clr"):
        found = compare(closed(RNG.lognormal(0, 0.3, (1000, 6))), 100 * SHARES, fdr=0.01)
    assert [edge[:2] for edge in found.edges] == [("x0", "x1")]


def test_shares_without_a_logarithm_are_refused():
    with pytest.raises(InputError, match=r"sum to a constant.*clr.*is 0"):
        GraphicalLasso().fit(RNG.multinomial(20, SHARES))
    with pytest.raises(InputError, match=r"sum to a constant.*clr.*is -"):
        GraphicalLasso().fit(LOGS - LOGS.mean(axis=1, keepdims=True) + 1 / 6)
    with pytest.raises(InputError, match="clr"):
        GraphicalLasso().fit_covariances(np.cov(SHARES.T), 1000)


def test_other_sums_are_no_shares():
    used, level = RNG.uniform(10, 90, (1000, 2)), np.exp(LOGS)
    one_hot = np.eye(4)[RNG.integers(4, size=1000)]
    for columns in (
        [level],
        [1e6 + LOGS],
        [used[:, :1], 100 - used[:, :1], 1e-3 * level],
        [used, 100 - used],
        [one_hot],
        [one_hot, level],
        [level, level.sum(axis=1, keepdims=True)],
    ):
        assert find_shares(np.hstack(columns)) == find_shares(np.hstack(columns)[:9]) == ()


def test_a_matrix_is_not_taken_for_rows():
    frame = pd.DataFrame(LOGS * [1, 10, 100, 1, 1, 0.01])
    R = frame.corr().to_numpy()
    for matrix in (
        frame.cov(),
        R.round(2),
        R[::-1],
        np.tril(R),
        np.where(np.tri(6, k=-1), R, np.nan),
        frame.groupby(frame.index // 500).corr(),
        [R, R],
    ):
        with pytest.raises(InputError, match="fit_covariances"):
            GraphicalLasso(0.1).fit(matrix)
    refuse_matrix(np.exp(LOGS[:6]))
    assert GraphicalLasso(0.1, prepare=False).fit(R).counts_ == 6
