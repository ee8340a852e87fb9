"""One table of readings, to be written in the shapes of real exports."""

import re
import shlex

import numpy as np

from driftgraph_app.tables import hints
from driftgraph_app.tables.table import Doubt
from tests.tables.reading import read, text_of

NAMES = ["pH", "level", "rpm2", "torque"]
VALUES = np.round(np.random.default_rng(3).normal([7, 40, 900, -3], [1, 5, 30, 4], (90, 4)), 2)
MINUTES = [str(np.datetime64("2025-06-01T23:00:00") + np.timedelta64(k, "m")) for k in range(90)]
MONTHS = [str(np.datetime64("1998-03") + k) + "-01" for k in range(90)]


def rows_of(*leading, values=VALUES):
    """Cells as text, after a cell from each of the leading columns."""
    return [
        [*map(str, (*first, *row))] for *first, row in zip(*leading, values.tolist(), strict=True)
    ]


def wide(values=VALUES):
    return [["time", *NAMES], *rows_of(MINUTES, values=values)]


def long(jitter_ms=0):
    late = np.random.default_rng(0).integers(0, jitter_ms + 1, VALUES.shape).astype("m8[ms]")
    return [
        [str(np.datetime64(time) + late[i, j]).removesuffix(".000"), name, str(VALUES[i, j])]
        for j, name in enumerate(NAMES)
        for i, time in enumerate(MINUTES)
    ]


def shuffled(rows):
    return [rows[k] for k in np.random.default_rng(0).permutation(len(rows))]


def warnings_of(table):
    return [note for note in table.notes + hints.advice(table, None) if isinstance(note, Doubt)]


def assert_right(table, times=MINUTES, names=NAMES, values=VALUES):
    assert sorted(table.columns) == sorted(names)
    np.testing.assert_allclose(table.values[:, [table.columns.index(n) for n in names]], values)
    assert table.time_values() == times
    assert not warnings_of(table)


def following(message, rows, *flags, delimiter=","):
    """The table as it is read with these options, each as the message words it."""
    options = {}
    for flag in flags:
        found = re.search(rf"--{flag}(?:[ =]('[^']*'|\S+?)[.,;]?(?: |$))?", message)
        assert found, message
        value = True if flag == "transpose" else shlex.split(found[1])[0]
        name = {"by": "labels"}.get(flag, flag.replace("-", "_"))
        options[name] = [value] if name in ("labels", "drop", "missing") else value
    return read(rows if isinstance(rows, str | bytes) else text_of(rows, delimiter), **options)
