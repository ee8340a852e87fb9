"""The one reader of durations, and the one of times."""

import numpy as np
import pytest

from driftgraph import InputError, ParameterError
from driftgraph.data.dates import date_of
from driftgraph.data.durations import parse_duration
from driftgraph.data.labels import spelled_instant
from driftgraph.data.times import read_times
from driftgraph.online.samples import loose_seconds
from driftgraph_app.fitting.windows import cut, parse_window
from driftgraph_app.tables import ReadOptions, read_table

DAYS = np.arange("2024-01-01", "2024-04-01", dtype="M8[D]")
DAILY = "date,a,b\n" + "".join(f"{day},{k},{k % 7}.5\n" for k, day in enumerate(DAYS))


@pytest.mark.parametrize(
    ("seconds", "spellings"),
    [
        (300, "5m|5min|5 mins|5 Minutes|300s|PT5M|00:05:00"),
        (5400, "1h30m|1h 30min|1.5h|1 hour, 30 minutes|PT1H30M"),
        (86_400, "1d|1D|1 day|day|P1D|1 days 00:00:00"),
        (0.25, "250ms|.25s|250000µs|PT0.25S"),
    ],
)
def test_each_spelling_of_a_duration_works_in_each_option(seconds, spellings):
    for text in spellings.split("|"):
        assert parse_duration(text, "--step").seconds == parse_window(text).seconds == seconds
        assert ReadOptions(resample=text).resample == text


@pytest.mark.parametrize("text", ["", "0s", "-1s", "1M", "soon", "30m1h", "1h30", "P", "999y"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(ParameterError, match="--step must be a length of time such as 15s"):
        parse_duration(text, "--step")


def test_months_follow_the_calendar_and_are_never_minutes():
    table = read_table(DAILY.encode(), ReadOptions(resample="1 month"))
    assert table.time_values() == ["2024-01-01", "2024-02-01", "2024-03-01"]
    assert table.values[:, 0].tolist() == [15, 45, 75]
    with pytest.raises(InputError, match="for months, write 1mo"):
        cut(read_table(DAILY.encode()), parse_window("1m"))


@pytest.mark.parametrize(
    "text",
    [
        *("2026-01-05T10:00:00Z", "2026-01-05 11:00+01:00", "20260105T100000", "2026/01/05 10:00"),
        *("Mon, 05 Jan 2026 10:00:00 GMT", "January 5, 2026 10:00 AM", "2026-01-05 10:00:00 UTC"),
        *("1767607200", "1767607200.0", "1767607200000", "1767607200000000000"),
    ],
)
def test_each_spelling_of_a_time_works_in_each_field(text):
    assert date_of(text) == loose_seconds([text])[0] == 1_767_607_200
    assert read_times(None, [text], 1).values[0] == 1_767_607_200


@pytest.mark.parametrize("label", ["20240131", "2024-01-31_12", "20240131-07", "1/2000"])
def test_a_label_that_may_be_a_code_is_no_date(label):
    assert spelled_instant(label) is None


@pytest.mark.parametrize("text", ["01/02/2024", "5 Jan 26", "2026-01-05 10:00 CST", "12345", "x"])
def test_text_with_several_readings_or_none_is_no_time(text):
    assert date_of(text) is None
