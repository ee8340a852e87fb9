"""A clean table, and ways to read a file that must all agree."""

from datetime import date, timedelta
from unittest.mock import patch

import numpy as np

from driftgraph_app.tables import ReadOptions, iter_table, read_table
from driftgraph_app.tables.formats import delimited
from driftgraph_app.tables.table import concatenate

NAMES = ["Température", "flow, m³/h", "c"]
DAYS = [date(2024, 1, 1) + timedelta(days) for days in range(40)]
VALUES = np.round(np.random.default_rng(0).normal(size=(40, 3)) * [1, 4000, 50], 2)


def clean_rows(number=str, day=date.isoformat):
    rows = zip(DAYS, VALUES.tolist(), strict=True)
    return [["date", *NAMES]] + [[day(when), *map(number, row)] for when, row in rows]


def text_of(rows, delimiter=",", end="\n"):
    def quoted(cell):
        return f'"{cell}"' if delimiter in cell else cell

    return "".join(delimiter.join(map(quoted, row)) + end for row in rows)


def assert_same(table, other):
    assert table.columns == other.columns
    np.testing.assert_array_equal(table.values, other.values)
    np.testing.assert_array_equal(table.lines, other.lines)
    assert table.time_values() == other.time_values()


def assert_clean(table, names=NAMES, timed=True):
    assert table.columns == names
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.time_values() == ([day.isoformat() for day in DAYS] if timed else None)


def read(content, **options):
    """The table, having checked that Python and polars agree on it, whole and in blocks."""
    data = content.encode() if isinstance(content, str) else content
    given = ReadOptions(**options)
    table = read_table(data, given)
    with patch.object(delimited, "BULK_BYTES", 0):
        assert_same(table, read_table(data, given))
    if not given.labels:
        assert_same(table, concatenate(list(iter_table(data, given))))
    return table


def refusal(content, **options):
    """The message, which is the same by Python and by polars."""
    data = content.encode() if isinstance(content, str) else content
    messages = set()
    for threshold in (2**30, 0):
        with patch.object(delimited, "BULK_BYTES", threshold):
            try:
                table = read_table(data, ReadOptions(**options))
            except ValueError as error:
                assert type(error).__module__.startswith("driftgraph"), repr(error)
                messages.add(str(error))
            else:
                raise AssertionError(f"read {table}")
    assert len(messages) == 1, messages
    return messages.pop()


def said(table, text):
    return any(text in note for note in table.notes)
