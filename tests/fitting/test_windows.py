import numpy as np
import pandas as pd
import pytest

from driftgraph import InputError, ParameterError
from driftgraph.data.durations import Duration
from driftgraph_app.fitting.windows import cut, default_window, parse_window
from driftgraph_app.tables import Table


def table_of(rows, times=None, variables=3):
    names = [f"v{i}" for i in range(variables)]
    times = None if times is None else np.array(times, dtype="M8[us]")
    return Table(names, np.zeros((rows, variables)), times, lines=np.arange(rows) + 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (50, 50),
        (" 50 ", 50),
        ("1w", Duration(1, "w")),
        ("1Q", Duration(1, "q")),
        ("3 months", Duration(3, "mo")),
        ("year", Duration(1, "y")),
        ("15min", Duration(15, "min")),
        ("5m", Duration(5, "min")),
        ("1.5h", Duration(90, "min")),
        ("500ms", Duration(500, "ms")),
    ],
)
def test_spellings(text, expected):
    assert parse_window(text) == expected


@pytest.mark.parametrize("text", ["", "0", "0d", "-5", "1.5", "1M", "1x", "9" * 30, "٣"])
def test_bad_windows_are_refused(text):
    with pytest.raises(ParameterError, match="window"):
        parse_window(text)


@pytest.mark.parametrize(
    ("window", "frequency"), [("1d", "D"), ("1w", "W"), ("1mo", "M"), ("1q", "Q"), ("1y", "Y")]
)
def test_periods_are_the_calendars(window, frequency):
    # From a Monday to a Sunday, across 1970 and two leap days.
    times = pd.date_range("1968-01-01", "1972-12-31 18:00", freq="6h")
    periods = times.to_period(frequency)
    found = cut(table_of(len(times), times), parse_window(window))
    assert np.array_equal(found.numbers, pd.factorize(periods)[0])
    assert found.labels == list(periods.unique().start_time.strftime("%Y-%m-%d"))


def test_an_empty_period_leaves_a_gap_and_a_sliver_joins_its_neighbour():
    times = pd.date_range("2024-01-30", "2024-06-30")
    times = times[times.month != 4]
    found = cut(table_of(len(times), times), Duration(1, "mo"))
    assert found.labels == ["2024-02-01", "2024-03-01", "2024-05-01", "2024-06-01"]
    assert np.unique(found.numbers).tolist() == [0, 1, 3, 4]
    assert "only 2 of" in found.notes[0]


@pytest.mark.parametrize(
    ("rows", "sizes"),
    [(300, [100] * 3), (301, [100, 100, 101]), (260, [100, 100, 60]), (30, [30])],
)
def test_no_row_is_dropped(rows, sizes):
    found = cut(table_of(rows), 100)
    assert np.bincount(found.numbers).tolist() == sizes
    assert found.labels == [100 * k for k in range(len(sizes))]
    assert bool(found.notes) == (len(set(sizes)) > 1)


def test_a_period_needs_a_date_in_every_row():
    with pytest.raises(InputError, match="needs dates"):
        cut(table_of(10), Duration(1, "w"))
    with pytest.raises(InputError, match="line 3 has no time"):
        cut(table_of(3, ["2024-01-01", "NaT", "2024-01-03"]), Duration(1, "w"))


def test_the_default_gives_each_window_enough_rows():
    days = pd.date_range("2020-01-01", periods=1000)
    assert default_window(table_of(1000, days)) == Duration(1, "mo")
    assert default_window(table_of(1000, days, variables=30)) == Duration(1, "q")
    assert default_window(table_of(1000, variables=50)) == 100
