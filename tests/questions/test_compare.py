"""`compare`, against textbook tests and on data with a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.questions import persistent, start, with_new_edges, with_quirks
from driftgraph import DataWarning, InputError, ParameterError, compare
from tests.batch.cases import draw, linked

BASE, CHANGED = linked(5, [(0, 1)]), linked(5, [(0, 1), (2, 3)])


def rows(precision, n=300, seed=0):
    return draw([precision], n, seed)[0]


def fisher(X):
    inverse = np.linalg.inv(np.cov(X.T))
    return np.arctanh(-inverse[2, 3] / np.sqrt(inverse[2, 2] * inverse[3, 3]))


def test_gaussian_rows_get_about_fishers_test():
    A, B = rows(BASE), rows(CHANGED, 400, seed=1)
    found = compare(A, B, rows="independent")
    z = (fisher(B) - fisher(A)) / np.sqrt(1 / (300 - 6) + 1 / (400 - 6))
    [record] = found.to_frame().to_dicts()
    assert found.edges == [
        ("x2", "x3", pytest.approx(np.tanh(fisher(B)) - np.tanh(fisher(A)), rel=1e-4))
    ]
    assert 2 * stats.norm.sf(z) < record["p_value"] < 1e-5  # Past the deals, it errs large.
    assert record["low"] < 0.4 < record["high"]
    assert found.p_value == pytest.approx(10 * record["p_value"]) and found.nodes == ["x2", "x3"]
    assert found.summary.startswith("1 edge differs between A and B (p < 0.001): x2 – x3, from")
    assert compare(B, A, rows="independent").edges[0].weight == pytest.approx(
        -found.edges[0].weight
    )
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["edges"] == [record]


@pytest.mark.parametrize(("paired", "test"), [(False, stats.ttest_ind), (True, stats.ttest_rel)])
def test_subjects_are_the_unit(paired, test):
    A = [rows(linked(5, [(2, 3)], 0.04 * k), seed=k) for k in range(6)]
    B = [rows(linked(5, [(2, 3)], 0.4 + 0.06 * k), seed=10 + k) for k in range(6)]
    options = {} if paired else {"equal_var": False}
    expected = test(list(map(fisher, B)), list(map(fisher, A)), **options).pvalue
    found = compare(A, B, paired=paired, prepare=False)
    assert found.difference.p_values[2, 3] == pytest.approx(expected, rel=1e-3)


def test_persistence_and_quirks_are_no_difference():
    said = 0
    for seed in range(6):
        rng, base = start(seed)
        said += bool(compare(*(persistent(rng, [base], 400) for _ in "AB")).edges)
        subjects = [persistent(rng, [with_quirks(rng, base)], 120) for _ in range(8)]
        said += bool(compare(subjects[:4], subjects[4:]).edges)
    assert said <= 1


def test_new_edges_are_found_with_few_rows_a_variable():
    rng = np.random.default_rng(0)
    base = linked(80, [(k, k + 1) for k in range(79)], 0.25)
    changed, new = with_new_edges(rng, base, 3)
    found = compare(rows(base, 700), rows(changed, 700, seed=1))
    assert {edge[:2] for edge in found.edges} == new


def test_columns_go_by_name_and_units_do_not_matter():
    A, B = (pd.DataFrame(rows(p, seed=k), columns=list("abcde")) for k, p in enumerate([BASE] * 2))
    found = compare(A, 1000 * B[list("edcba")] + 5)
    assert found.p_value == pytest.approx(compare(A, B).p_value, abs=0.01)
    assert not found.edges and found.summary.startswith("No difference between A and B")
    assert found.to_frame("pandas").empty and len(found.plot().data)


def test_a_variable_that_one_side_lacks_is_no_difference():
    chain = linked(5, [(0, 1), (1, 2)], 0.6)
    A, B = rows(chain, 1000), rows(chain, 1000, seed=1)
    B[:, 1] = 7
    with pytest.warns(DataWarning, match="in B: constant"):
        assert not compare(A, B).edges


def test_too_few_rows_say_how_many_it_would_take():
    with pytest.warns(DataWarning, match="too few rows to tell: it would take about"):
        found = compare(rows(BASE, 12), rows(CHANGED, 12, seed=1))
    assert not found.edges and f"{found.needed} a side" in found.summary
    enough = compare(rows(BASE, found.needed), rows(BASE, found.needed, seed=1))
    assert enough.detectable == pytest.approx(0.5, abs=0.15)
    with pytest.warns(DataWarning, match="too few subjects"):
        assert compare([rows(BASE)] * 3, [rows(CHANGED)] * 3).needed in (4, 5)


def test_the_same_people_before_and_after():
    before = pd.DataFrame(rows(BASE, 100))
    after = 0.95 * before + 0.3 * rows(BASE, 100, seed=1)
    after[3] += 0.3 * after[2]
    seen = []
    found = compare(before, after[::-1], paired=True, callback=seen.append)
    assert [edge[:2] for edge in found.edges] == [("x2", "x3")]
    assert compare(before, after, paired=True).records == found.records
    assert compare(before, after).p_value > 0.05
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions) and fractions[0] == 0 < fractions[1] < fractions[-1] == 1


@pytest.mark.parametrize(
    ("A", "B", "options", "message"),
    [
        (rows(BASE), rows(BASE)[:, :4], {}, "in B"),
        (rows(BASE), rows(BASE, 3), {}, "at least 8 rows"),
        (rows(BASE), [rows(BASE)] * 2, {}, "at least 2 subjects on each"),
        ([rows(BASE)] * 3, [rows(BASE)] * 2, {"paired": True}, "same subjects"),
        (rows(BASE), rows(BASE, 200), {"paired": True}, "300 and 200 rows"),
        (rows(BASE), rows(BASE), {"fdr": 0}, "fdr"),
    ],
)
def test_bad_input_names_the_cause(A, B, options, message):
    with pytest.raises((InputError, ParameterError), match=message):
        compare(A, B, **options)
