from datetime import datetime, timedelta

import pytest

from tests.tables.reading import assert_clean, clean_rows, read, refusal, said, text_of

MOMENTS = [
    datetime(1999, 12, 30, 0, 5) + step * timedelta(hours=6, seconds=1) for step in range(60)
]


def timed(times, name="time"):
    return text_of([[name, "a", "b"]] + [[time, str(i), "0.5"] for i, time in enumerate(times)])


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"),
        *("%m/%d/%y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%Y-%b-%d"),
        *("%A, %B %d, %Y", "%Y-%m-%d 00:00:00", "%Y年%m月%d日"),
    ],
)
def test_date_spellings(pattern):
    assert_clean(read(text_of(clean_rows(day=lambda day: day.strftime(pattern)))))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%d/%m/%Y %H:%M:%S", "%Y%m%d%H%M%S"),
        *("%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H.%M.%S", "%Y%m%dT%H%M%S", "%a %b %d %H:%M:%S %Y"),
    ],
)
def test_time_spellings(pattern):
    table = read(timed([moment.strftime(pattern) for moment in MOMENTS]))
    assert table.times.tolist() == MOMENTS


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("timestamp", lambda seconds: f"{seconds:.0f}"),
        ("time", lambda seconds: f"{seconds * 1e3:.0f}"),
        ("ts", lambda seconds: f"{seconds * 1e9:.0f}"),
        ("time", lambda seconds: f"{seconds / 86400 + 25569:.8f}"),
    ],
)
def test_times_as_numbers(name, spell):
    seconds = [(moment - datetime(1970, 1, 1)).total_seconds() for moment in MOMENTS]
    table = read(timed(map(spell, seconds), name))
    assert table.times.tolist() == MOMENTS
    assert said(table, "read as")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2024-01", "2024-02"], ["2024-01-01", "2024-02-01"]),
        (["Mar 2024", "März 2025"], ["2024-03-01", "2025-03-01"]),
        (["Dec-23", "Jan-24"], ["2023-12-01", "2024-01-01"]),
        (
            ["2024-01-05 10:00 EST", "2024-07-05 10:00 EDT"],
            ["2024-01-05T10:00:00", "2024-07-05T10:00:00"],
        ),
        (["2024Q1", "2024-Q4"], ["2024-01-01", "2024-10-01"]),
        (["1/2/2024", "1/13/2024"], ["2024-01-02", "2024-01-13"]),
        (["2024-01-01 23:00", "2024-01-01 24:00"], ["2024-01-01T23:00:00", "2024-01-02T00:00:00"]),
        (
            ["2024-10-27T02:30:00+02:00", "2024-10-27T02:00:00.25+01:00", "2024-10-27 02:00Z"],
            ["2024-10-27T00:30:00Z", "2024-10-27T01:00:00.250Z", "2024-10-27T02:00:00Z"],
        ),
        (["2024-01-01", "", "2024-01-03"], ["2024-01-01", None, "2024-01-03"]),
        (["23:59:59", "00:00:00.5", "00:00:02"], [86399, 0.5, 2]),
        (["0", "0.5", "1"], [0, 0.5, 1]),
    ],
)
def test_other_times(times, expected):
    assert read(timed(times)).time_values() == expected


@pytest.mark.parametrize(
    "text",
    [
        "Date;Time;a;b\n13/03/2004;18.00.00;1;2\n13/03/2004;19.10.10;3;4\n",
        "Date;Time;a;b\n20040313;18:00;1;2\n20040313;19:10:10;3;4\n",
        "time a b\n2004-03-13 18:00:00 1 2\n2004-03-13 19:10:10 3 4\n",
    ],
)
def test_date_and_clock_in_two_columns(text):
    table = read(text)
    assert table.columns == ["a", "b"]
    assert table.time_values() == ["2004-03-13T18:00:00", "2004-03-13T19:10:10"]


def test_day_or_month_first():
    text = timed(["01/01/2024", "01/02/2024", "01/03/2024"])
    message = refusal(text)
    assert "line 3, column 'time'" in message
    assert "--day-first or --month-first" in message
    assert read(text, day_first=True).time_values()[1] == "2024-02-01"
    assert read(text, day_first=False).time_values()[1] == "2024-01-02"
    assert said(read(text.replace("/", ".")), "01 February 2024")


@pytest.mark.parametrize(
    ("times", "part"),
    [
        (["13/01/2024", "01/14/2024"], "line 3, column 'time'"),
        (["2024-02-28", "2024-02-30", "2024-03-01"], "line 3, column 'time'"),
        (["2024-02-28", "24-02-30", "2024-03-01"], "line 3, column 'time'"),
        (["2024-02-28 10:00Z", "2024-02-28 11:00"], "UTC offset"),
        ([f"31-Dec-{year % 100:02}" for year in range(1890, 2020)], "two-digit years"),
        (["2024-01-02", "", "2024-01-03", "2024-01-01"], "--keep-order"),
    ],
)
def test_doubtful_times_are_refused(times, part):
    assert part in refusal(timed(times))


def test_a_pattern_reads_any_spelling():
    text = timed(["2024 day 032", "2024 day 033"])
    assert said(read(text), "--time-format")
    assert read(text, time_format="%Y day %j").time_values() == ["2024-02-01", "2024-02-02"]
    assert "line 2" in refusal(text, time_format="%Y")


@pytest.mark.parametrize("newest_first", [False, True])
def test_the_repeated_hour_of_autumn_is_not_sorted(newest_first):
    summer = [datetime(2024, 10, 26) + step * timedelta(minutes=15) for step in range(108)]
    times = [*summer, *summer[-4:], datetime(2024, 10, 27, 3)]
    header, *lines = timed(map(str, times)).splitlines(keepends=True)
    table = read(header + "".join(lines[::-1] if newest_first else lines))
    assert table.values[:, 0].tolist() == list(range(len(times)))


def test_keeping_the_order():
    text = timed(["2024-01-03", "2024-01-02", "2024-01-01"])
    assert read(text).values[:, 0].tolist() == [2, 1, 0]
    assert read(text, keep_order=True).values[:, 0].tolist() == [0, 1, 2]
    assert read(text, time_column="none").values[:, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", ["time", "T", "t"])
def test_a_measurement_is_not_taken_for_the_time(name):
    text = timed(["20.5", "20.1", "20.9", "20.7"], name)
    assert read(text).columns == [name, "a", "b"]
    assert read(text, time_column=name).values[:, 0].tolist() == [1, 0, 3, 2]
