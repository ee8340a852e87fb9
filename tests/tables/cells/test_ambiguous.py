"""Numbers and dates that only their neighbours explain."""

import os
from datetime import datetime, timedelta

import numpy as np
import pytest

from driftgraph import InputError
from driftgraph_app.tables import iter_table, read_table
from driftgraph_app.tables.formats import source
from tests.tables.reading import read, refusal, text_of

COUNTS = np.random.default_rng(0).normal([3000, 1000, 50], [150, 150, 9], (80, 3)).astype(int)
HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def column(*cells):
    return text_of([["a", "b"], *([cell, "1"] for cell in cells)], "\t")


def dated(moments, pattern):
    header = ["date", "time"][: 1 + pattern.count(";")]
    return ";".join([*header, "a", "b\n"]) + "".join(f"{m:{pattern}};1;2\n" for m in moments)


def series(start, step, count):
    return [datetime.fromisoformat(start) + k * step for k in range(count)]


def months(start, count, step=1, days=0):
    firsts = np.datetime64(start) + step * np.arange(count)
    return (firsts.astype("M8[D]") + days).astype("M8[us]").tolist()


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("spelling", ["{:,}", "-{:,}", "{:,} €", "{:,} rpm"])
def test_thousands_beside_smaller_whole_numbers(mark, spelling):
    rows = [[spelling.format(n).replace(",", mark) for n in row] for row in COUNTS.tolist()]
    rows = [[*row[:2], str(n)] for row, n in zip(rows, COUNTS[:, 2], strict=True)]
    table = read(text_of([list("abc"), *rows], "\t"))
    np.testing.assert_array_equal(abs(table.values), COUNTS)


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["1.018", "2", "3.125"], 1.018),
        (["1.018", "987", "0.5"], 1.018),
        (["1.018", "0", "3.120", "-999"], 1.018),
        (["1.018", "3.120"], 1.018),
        (["10.234", "9876", "9512", "9950"], 10234),
        (["45.020", "3", "12", "250"], 45020),
    ],
)
def test_what_a_point_means(cells, first):
    assert read(column(*cells)).values[0, 0] == first


def test_thousands_that_cannot_be_told_are_refused():
    assert "--decimal" in refusal(text := column("1.018", "987"))
    assert [read(text, decimal=mark).values[0, 0] for mark in ".,"] == [1.018, 1018]
    mixed = [["0.5", f"{n:,}".replace(",", ".")] for n in COUNTS[:, 1].tolist()]
    for rows in (mixed, [row[::-1] for row in mixed]):
        assert "--decimal" in refusal(text_of([["a", "b"], *rows]))


def test_thousands_that_only_a_late_row_shows(monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 500)
    counts = list(range(1500, 900, -1))
    text = column(*(f"{n:,}".replace(",", ".") for n in counts))
    assert read(text).values[:, 0].tolist() == counts


@pytest.mark.parametrize(
    ("moments", "pattern"),
    [
        (series("2024-03-01", HOUR, 600), "%y/%m/%d %H:%M"),
        (series("2024-03-01", HOUR, 600)[::-1], "%y-%m-%d %H:%M"),
        (series("2024-03-01", HOUR, 60), "%y.%m.%d;%H:%M"),
        (series("2024-03-01", HOUR, 60), "%y-%b-%d %H:%M"),
        (series("2024-03-01", HOUR, 240), "%m.%d.%Y %H:%M"),
        (series("2024-03-01", HOUR, 240), "%d/%m/%y %H:%M"),
        (series("2024-03-01", HOUR, 240), "%m/%d/%Y;%H:%M"),
        (series("2024-03-15", HOUR, 9), "%d/%m/%y %H:%M"),
        (series("2021-01-01", DAY, 365), "%y/%m/%d"),
        (series("2021-01-01", DAY, 365), "%d/%m/%y"),
        (series("2024-03-13", DAY, 15), "%d-%b-%y"),
        (series("1968-12-20", DAY, 30), "%d-%b-%y"),
        (months("1950-02", 200, days=-1), "%m/%d/%y"),
        (months("1935-01", 1000), "%b-%y"),
        (months("2001-01", 120), "%m/%d/%Y"),
        (months("2001-01", 120), "%d/%m/%y"),
        (months("2001-01", 40, step=3), "%m.%d.%Y"),
    ],
)
@pytest.mark.parametrize("chunk", [2**20, 900])
def test_the_spacing_of_dates_shows_their_order(monkeypatch, moments, pattern, chunk):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert read_table(dated(moments, pattern).encode()).times.tolist() == sorted(moments)


def test_dates_that_cannot_be_told_are_refused():
    days = series("2024-03-01", DAY, 25)
    message = refusal(text := dated(days, "%y/%m/%d"))
    assert "--day-first or --time-format '%y/%m/%d'" in message
    assert read(text, time_format="%y/%m/%d").times.tolist() == days
    assert read(text, day_first=True).times[-1] == np.datetime64("2025-03-24")


def test_a_pattern_leaves_the_century_to_the_dates():
    moments = months("1950-01", 300)
    assert read(dated(moments, "%m/%d/%y"), time_format="%m/%d/%y").times.tolist() == moments


def test_a_live_pipe_stops_at_thousands_that_it_misread():
    ends = os.pipe()
    with open(ends[0], "rb") as pipe, open(ends[1], "wb", buffering=0) as writer:
        writer.write(column("1.018").encode())
        next(blocks := iter_table(pipe))
        writer.write(b"987\t1\n")
        with pytest.raises(InputError, match="--decimal"):
            next(blocks)
