"""Exports that hold a wide table, in more or less disguise."""

import gzip
import io
import json
import zipfile

import numpy as np
import polars as pl
import pytest

from driftgraph import TooLargeError
from driftgraph_app.tables import read_table
from tests.tables.exports import (
    MINUTES,
    MONTHS,
    NAMES,
    VALUES,
    assert_right,
    following,
    rows_of,
    warnings_of,
    wide,
)
from tests.tables.reading import read, refusal, said, text_of

SECONDS = np.array(MINUTES, "M8[s]").astype(int)
UTC = [f"{time}Z" for time in MINUTES]
COMPACT = [month[:4] + month[5:7] for month in MONTHS]
YEARS, NUMBERS = [m[:4] for m in MONTHS], [int(m[5:7]) for m in MONTHS]
PARTS = np.array([[t[:4], t[5:7], t[8:10], t[11:13], t[14:16]] for t in MINUTES]).T
UNITS = [[t, f"{a} deg C", f"{b}mm", f"{c} rpm", f"{d} N·m"] for t, a, b, c, d in wide()[1:]]
SETTINGS = [["Channels", "4", "", "", "", ""], ["Samples", *"9999", ""], ["X0", *"0000", ""]]

# Each shape's rows, its times, and a part of its note.
SHAPES = {
    "rows of codes": (
        [["sasdate", *NAMES], ["factors", *"0110"], ["transform", *"5215"], *rows_of(MONTHS)],
        MONTHS,
        "Left out line 3",
    ),
    "an end marker": ([*([*row, ""] for row in wide()), ["*END*"]], MINUTES, "'*END*'"),
    "a count of rows": ([*wide(), ["(90 rows)"]], MINUTES, "'(90 rows)'"),
    "a padded marker": ([*wide(), ["EOF", *[""] * 4]], MINUTES, "'EOF'"),
    "codes above months": (
        [["X", *NAMES], ["tcode", *"1255"], *rows_of(COMPACT)],
        MONTHS,
        "line 2",
    ),
    "settings and no remarks": (
        [["Rig"], *SETTINGS, ["***"], ["X_Value", *NAMES, "Comment"], *rows_of(np.arange(90) / 4)],
        (np.arange(90) / 4).tolist(),
        "starts at line 6",
    ),
    "a record that starts again": (
        [
            ["TOA5", "Hill", "CR6"],
            ["TIMESTAMP", "RecNbr", *NAMES],
            ["TS", "RN", *"VVVV"],
            *rows_of(MINUTES, np.arange(700, 790) % 750),
        ],
        MINUTES,
        "'RecNbr', which numbers",
    ),
    "units": ([["time", *NAMES], *UNITS], MINUTES, "torque: N·m"),
    "year and month": ([["MO", "YEAR", *NAMES], *rows_of(NUMBERS, YEARS)], MONTHS, "with 'MO'"),
    "year and quarter": (
        [["year", "qtr", *NAMES], *rows_of(1990 + np.arange(90) // 4, np.arange(90) % 4 + 1)],
        [f"{np.datetime64('1990-01') + 3 * k}-01" for k in range(90)],
        "with 'qtr'",
    ),
    "day of the year": (
        [["YEAR", "DOY", *NAMES], *rows_of([2024] * 90, range(277, 367))],
        [str(np.datetime64("2024-10-03") + k) for k in range(90)],
        "with 'DOY'",
    ),
    "year to minute": ([["#YY", "MM", "DD", "hh", "mm", *NAMES], *rows_of(*PARTS)], MINUTES, "hh"),
    "months as numbers": ([["V1", *NAMES], *rows_of(COMPACT)[::-1]], MONTHS, "%Y%m"),
    "nanoseconds": ([["recv", *NAMES], *rows_of(SECONDS * 10**9)], UTC, "nanoseconds"),
    "elapsed time": (
        [["run", *NAMES], *rows_of([f"{k // 24} days {k % 24:02}:00:00" for k in range(90)])],
        list(range(0, 90 * 3600, 3600)),
        "in seconds",
    ),
}


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape, delimiter):
    rows, times, note = SHAPES[shape]
    table = read(text_of(rows, delimiter))
    assert_right(table, times)
    assert said(table, note), table.notes


def test_a_last_row_that_is_cut_off_stays_an_error():
    assert "line 92" in refusal(text_of(wide()) + "2025-06-0")


@pytest.mark.parametrize("other", ["2.5 kg", "2.5", "25%"])
def test_mixed_units_are_refused(other):
    rows = [["time", *NAMES], *map(list, UNITS)]
    rows[50][2] = other
    assert f"line 51, column 'level': '{other}' is not in mm" in refusal(text_of(rows))
    assert read(text_of(rows), drop=["level"]).values.shape == (90, 3)


@pytest.mark.parametrize(
    ("usual", "other", "value"),
    [("ms", "1.25 s", 1250), ("s", "1.5 min", 90), ("MiB", "2 GiB", 2048), ("W", "250mW", 0.25)],
)
def test_units_of_one_quantity_are_converted(usual, other, value):
    rows, values = wide(), VALUES.copy()
    for row in rows[1:]:
        row[2] += f" {usual}"
    rows[50][2], values[49, 1] = other, value
    assert_right(read(text_of(rows)), values=values)


def test_a_table_that_goes_on_under_new_titles():
    header, *rows = wide()
    parts = [[[f"Part {name}"], header, *rows[30 * k :][:30], []] for k, name in enumerate("ABC")]
    assert_right(read(text_of([row for part in parts for row in part])))


def test_codes_with_a_letter_are_no_units():
    rows = [["seat", *NAMES], *rows_of([f"{k}{'AB'[k % 2]}" for k in range(90)])]
    assert read(text_of(rows)).text_columns == ["seat"]


@pytest.mark.parametrize("fill", ["9.969209968386869e+36", "-3.40282e+38"])
def test_fill_values(fill):
    table = read(text_of(wide()).replace(f",{VALUES[5, 2]},", f",{fill},"))
    assert_right(table, values=np.where(VALUES[5, 2] == VALUES, np.nan, VALUES))
    assert said(table, fill[:6])


@pytest.mark.parametrize(
    "header",
    [
        [["Price", "Low", "Low", "High", "High"], ["Ticker", *"ABAB"], ["Date", *[""] * 4]],
        [["Ticker", "Low", "Low", "High", "High"], ["Price", *"ABAB"], ["Date", *[""] * 4]],
        [["", "Low", "", "High", ""], ["Date", *"ABAB"]],
    ],
)
def test_two_header_rows(header):
    header = [[{"A": "AX", "B": "BY"}.get(cell, cell) for cell in row] for row in header]
    table = read(text_of(header + rows_of(MONTHS)))
    assert_right(table, MONTHS, ["Low AX", "Low BY", "High AX", "High BY"])
    assert table.time_column == "Date"


@pytest.mark.parametrize("ids", [[], [np.arange(90) * 7919 % 1000]])
def test_numbers_as_names(ids):
    names, counts = ["88.04", "120.5", "99.17", "301.2"], np.abs(VALUES).astype(int)
    table = read(text_of([[""] * len(ids) + names, *rows_of(*ids, values=counts)]))
    assert_right(table, None, names, counts)
    assert said(table, "--no-header")


@pytest.mark.parametrize("between", [[[], ["Equal weights"]], [["Equal weights", *[""] * 4]], [[]]])
@pytest.mark.parametrize("width", [3, 5])
def test_several_tables(between, width):
    second = [row[:width] for row in [["", *"wxyz"], *rows_of(COMPACT, values=-VALUES)]]
    rows = [["Monthly"], [], ["", *NAMES], *rows_of(COMPACT), *between, *second]
    table = read(text_of(rows))
    np.testing.assert_array_equal(table.values, VALUES)
    (warning,) = warnings_of(table)
    names = list("wxyz")[: width - 1]
    assert_right(following(warning, rows, "skip-lines"), MONTHS, names, -VALUES[:, : width - 1])


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue()


def test_zips():
    files = {"README.txt": "Hello", "__MACOSX/._a.csv": "\0", "data/a.tsv": text_of(wide(), "\t")}
    assert_right(table := read(zipped(files)))
    assert said(table, "data/a.tsv")
    with pytest.raises(TooLargeError):
        read_table(zipped({"a.csv": "1,2\n" * 10**5}), max_bytes=10**4)
    several = zipped(files | {"b.csv": "1,2"})
    message = refusal(several)
    assert "'data/a.tsv', 'b.csv'" in message
    assert_right(following(message, several, "sheet"))


@pytest.mark.parametrize("wrap", [list, lambda found: {"status": "ok", "data": {"result": found}}])
def test_labelled_series(wrap):
    series = [
        {
            "metric": {"__name__": "load" if j else "up", "job": "rig", "cpu": str(j)},
            "values": [[int(t), str(v)] for t, v in zip(SECONDS, VALUES[:, j], strict=True)][j:],
        }
        for j in range(4)
    ]
    names = ['up{cpu="0"}', 'load{cpu="1"}', 'load{cpu="2"}', 'load{cpu="3"}']
    values = np.where(np.arange(90)[:, None] < np.arange(4), np.nan, VALUES)
    assert_right(read(json.dumps(wrap(series))), UTC, names, values)


def test_first_bytes_that_mislead_or_tell():
    assert read("PAR1,PAR2\n1,2\n3,4\n").columns == ["PAR1", "PAR2"]
    assert "write.csv" in refusal(gzip.compress(b"X\n\0\0\0\3\0\4\3\1"))


def test_zero_can_mark_a_gap():
    assert np.isnan(read("a,b\n0,1\n0.00,2\n3,4\n", missing=["0.0"]).values[:2, 0]).all()


def test_a_parquet_duration_is_the_time():
    frame = pl.DataFrame(VALUES, NAMES).with_columns(age=pl.duration(seconds=pl.int_range(90)))
    frame.write_parquet(data := io.BytesIO())
    assert_right(table := read(data.getvalue()), list(range(90)))
    assert table.elapsed


def test_a_word_among_units_does_not_cost_the_column():
    rows = [["time", *NAMES], *UNITS[:5], [*UNITS[5][:4], "No data"], *UNITS[6:]]
    table = following(refusal(text_of(rows)), rows, "missing")
    assert table.columns == NAMES and np.isnan(table.values).sum() == 1


def test_two_header_rows_above_day_numbers():
    header = [["Price", "Open", "Open", "Low", "Low"], ["Ticker", *"ABAB"], ["Date", *[""] * 4]]
    table = read(text_of([*header, *rows_of(range(45292, 45382))]))
    assert (table.columns[3], table.time_values()[0]) == ("Low B", "2024-01-01")
