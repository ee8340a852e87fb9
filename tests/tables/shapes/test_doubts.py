"""Tables that are read as they stand, with a warning whose advice works."""

import numpy as np
import pytest

from driftgraph_app.tables import hints
from tests.tables.exports import (
    NAMES,
    VALUES,
    assert_right,
    following,
    rows_of,
    warnings_of,
    wide,
)
from tests.tables.reading import read, text_of

RANDOM = np.random.default_rng(0)
GAPS = RANDOM.random(VALUES.shape) < 0.06


def only_warning(rows):
    (warning,) = warnings_of(read(text_of(rows)))
    return warning


@pytest.mark.parametrize("code", [-200, -99.99, 9999, -32768, 1e20, 1234.5])
def test_a_code_for_gaps_without_a_preparation(code):
    rows = wide(np.where(GAPS, code, VALUES))
    table = following(only_warning(rows), rows, "missing")
    assert_right(table, values=np.where(GAPS, np.nan, VALUES))


def test_only_codes_that_the_preparation_keeps_are_doubted():
    for code, doubts in ((-999, 0), (1234.5, 1)):
        table = read(text_of(wide(np.where(GAPS, code, VALUES))))
        assert len(hints.advice(table, None, prepared=True)) == doubts


def test_a_code_among_ratings():
    ratings = np.where(GAPS, 99, RANDOM.integers(1, 6, VALUES.shape))
    assert "--missing=99." in only_warning(wide(ratings))


def test_a_spike_in_two_columns():
    values = VALUES.copy()
    values[30, [0, 3]] = 3276.7
    warning = only_warning(wide(values))
    assert "line 32 has 3276.7 in 'pH', 'torque'" in warning
    np.testing.assert_array_equal(read(text_of(wide(values))).values, values)
    table = following(warning, wide(values), "missing")
    assert_right(table, values=np.where(values == 3276.7, np.nan, values))


def test_without_times_a_label_makes_a_panel_only_if_the_levels_jump():
    sites = np.arange(90) % 3
    for level, subjects in ((0, None), (5000, "k")):
        rows = [["k", *NAMES], *rows_of(sites, values=VALUES + level * sites[:, None])]
        assert read(text_of(rows), labels=["k"]).subjects == subjects


@pytest.mark.parametrize(
    "draw",
    [
        lambda size: RANDOM.standard_t(2.5, size).round(2),
        lambda size: RANDOM.lognormal(0, 1.5, size).round(1),
        lambda size: RANDOM.poisson(0.7, size),
        lambda size: RANDOM.integers(0, 2, size),
        lambda size: RANDOM.integers(1, 8, size),
        lambda size: np.where(RANDOM.random(size) < 0.4, np.nan, RANDOM.normal(size=size)),
    ],
)
def test_clean_tables_get_no_warning(draw):
    for _ in range(10):
        assert not warnings_of(read(text_of([NAMES, *rows_of(values=draw((100, 4)))])))


@pytest.mark.parametrize(("code", "columns"), [(0, [0, 1, 2]), (-127, [1])])
def test_a_code_that_only_the_measurements_give_away(code, columns):
    gaps, levels = GAPS & np.isin(range(4), columns), VALUES + 100
    rows = wide(np.where(gaps, code, levels))
    table = following(only_warning(rows), rows, "missing")
    assert_right(table, values=np.where(gaps, np.nan, levels))
