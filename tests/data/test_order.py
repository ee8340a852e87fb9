"""The order of rows by their times, and of labels by their words."""

from datetime import UTC, datetime

import numpy as np
import pytest

from driftgraph.data.levels import natural_order
from driftgraph.data.order import order_of
from driftgraph.data.times import Times
from driftgraph_app.tables import read_table

RNG = np.random.default_rng(0)
START, ROWS = 1_700_000_000.0, np.arange(300)
STEADY, UNEVEN = START + 60 * ROWS, START + RNG.integers(5, 120, 300).cumsum()


def with_time(times, row, time):
    return np.where(row == ROWS, time, times)


def measured_in_order(times):
    yield times
    for fall in (150, 3600, 3630.5):
        yield times - fall * (ROWS >= 200)
    yield np.r_[times[:150], times[:150] + 7]
    yield np.r_[times[:200], times[:100] - START]
    yield np.r_[times[:100], times[:30] - START, times[130:]]
    for row in (0, 1, 120, 299):
        for stray in (0, 4.1e9, START - 9e6):
            yield with_time(times, row, stray)


def read_rows(times, rows):
    stamps = (datetime.fromtimestamp(time, UTC).isoformat() for time in times[rows])
    lines = (f"{stamp},{row}.5,{row % 7}" for stamp, row in zip(stamps, rows, strict=True))
    return read_table("\n".join(["time,a,b", *lines]).encode()).values[:, 0] - 0.5


@pytest.mark.parametrize("clock", [STEADY, UNEVEN])
def test_a_clock_that_steps_back_or_strays_is_never_sorted(clock):
    for times in measured_in_order(clock):
        assert order_of(Times(times, True)) == "keep"
        assert order_of(Times(times[::-1], True)) == "reverse"
        assert np.array_equal(read_rows(times, ROWS), ROWS)


@pytest.mark.parametrize("times", [STEADY, UNEVEN])
def test_rows_that_were_moved_are_sorted(times):
    for rows in (
        RNG.permutation(300),
        np.r_[200:300, 0:200],
        np.r_[200:300, 100:200, 0:100],
        np.r_[99:-1:-1, 299:99:-1],
        np.r_[0:50, 51, 50, 52:300],
        np.r_[0:50, 51:300, 50],
    ):
        assert order_of(Times(times[rows], True)) == "sort"
        assert np.array_equal(read_rows(times, rows), ROWS)


@pytest.mark.parametrize(
    "listed",
    [
        "low, middle, high",
        "Placebo, LOW dose, Medium dose, very_high dose",
        "none, mild, moderate, severe",
        "normal, mild, severe",
        "small, medium, large",
        "pre-treatment, post-treatment",
        "control, treated",
        "stage I, stage II, stage IV",
        "January, February, March",
        "Nov, Dec, Jan, Feb",
        "Mon, Tue, Wed, Thu, Fri, Sat, Sun",
        "control, 0.5 mg, 2mg, 10 mg, 1 g",
        "baseline, 1 day, 3 days, 1 week",
        "T1, T2, T10",
        "site-1, site-2, site-10",
        "-10 C, -5 C, 5 C",
        "<18, 18-39, 40-64, 65+",
        "2023Q4, 2024Q1, 2024Q2",
        "Q4 2023, Q1 2024",
        "Dec 2023, Jan 2024, Dec 2024",
    ],
)
def test_the_usual_words_have_an_order(listed):
    labels = listed.split(", ")
    assert natural_order(sorted(labels)) == natural_order(labels[::-1]) == labels


@pytest.mark.parametrize(
    "listed",
    [
        "north, south, east",
        "low, high, unknown",
        "control, placebo, drug",
        "cd3cd28, u0126, g0076",
        "01/02/2024, 02/01/2024, 03/01/2023",
        "30/01, 31/01, 01/02",
        "22:00, 23:00, 00:00",
    ],
)
def test_other_words_have_none(listed):
    assert natural_order(listed.split(", ")) is None


def test_a_clock_that_is_set_back_to_before_the_first_row_is_not_sorted():
    seconds = np.r_[0:200, -3400:-3200] + 1.7e9
    assert order_of(Times(seconds, True)) == "keep"
    assert order_of(Times(np.r_[200:400, 0:200] + 1.7e9, True)) == "sort"
