"""Stated error rates and coverage, on rows that normal theory does not describe."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binom

from driftgraph import GraphicalLasso, compare
from driftgraph.evidence.permutation import difference_of_rows, difference_of_subjects

pytestmark = pytest.mark.filterwarnings("ignore::driftgraph.DataWarning")

RUNS, D = 40, 5
UPPER = np.triu_indices(D, 1)
KINDS = {
    "skewed": lambda rng, n: rng.lognormal(0, 1.5, (n, D)),
    "tied": lambda rng, n: 1.0 * rng.poisson(0.4, (n, D)),
    "heavy": lambda rng, n: rng.normal(size=(n, D)) / np.sqrt(rng.chisquare(3, (n, 1))),
    "collinear": lambda rng, n: rng.normal(size=(n, 1)) + rng.normal(0, 0.02, (n, D)),
}


def rarely(findings):
    """No more often than a 5% test, 99 times in 100."""
    findings = list(map(bool, findings))
    return sum(findings) <= binom.ppf(0.99, len(findings), 0.05)


@pytest.mark.parametrize("sizes", [(8, 8), (20, 70)])
@pytest.mark.parametrize("kind", KINDS)
def test_alike_tables_rarely_differ_and_their_intervals_cover_zero(kind, sizes):
    rng = np.random.default_rng(0)
    found = [compare(*(KINDS[kind](rng, n) for n in sizes)) for _ in range(RUNS)]
    assert rarely(each.edges for each in found)
    assert all((each.p_value <= 0.05) == bool(each.edges) for each in found)
    assert np.mean([each.difference.p_values[UPPER] > 0.05 for each in found]) > 0.92


@pytest.mark.parametrize("kind", ["skewed", "heavy"])
def test_the_interval_of_a_real_difference_covers_it(kind):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(20):
        A, B = rng.normal(size=(2, 200, 2))
        B[:, 1] = 0.6 * B[:, 0] + 0.8 * B[:, 1]
        [record] = compare(*(np.exp(X) if kind == "skewed" else np.sinh(X) for X in (A, B))).records
        covered += record["low"] < 0.6 < record["high"]
    assert covered >= 17


@pytest.mark.parametrize("rows", [8, 15])
@pytest.mark.parametrize("kind", ["skewed", "tied", "heavy"])
def test_a_few_unrelated_rows_rarely_get_an_edge(kind, rows):
    rng, fit = np.random.default_rng(0), GraphicalLasso(0.1).fit
    assert rarely(fit(KINDS[kind](rng, rows)).graph_.edges for _ in range(RUNS))


def test_persistence_that_is_left_in_the_rows_is_no_difference():
    series = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(RUNS, 2, 320, D)), 2)
    assert rarely(difference_of_rows(*sides)[2].p_value <= 0.05 for sides in series)


def test_gaps_on_one_side_are_no_difference():
    sides = np.random.default_rng(0).normal(size=(20, 2, 200, D)).cumsum(axis=-1)
    sides[:, 1, ::2, 2] = np.nan
    assert rarely(difference_of_rows(*each)[2].p_value <= 0.05 for each in sides)


def test_unequal_groups_with_lopsided_quirks_rarely_differ():
    rng = np.random.default_rng(0)
    people = rng.normal(size=(20, 20, 80, D))
    people[..., 1:] += rng.exponential(0.5, (20, 20, 1, D - 1)) ** 2 * people[..., :-1]
    assert rarely(difference_of_subjects(each[:5], each[5:])[2].p_value <= 0.05 for each in people)
