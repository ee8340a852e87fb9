"""One series that is spread over the sheets of a workbook, or the files of a zip."""

import numpy as np
import pytest

from driftgraph_app.tables import ReadOptions, read_table
from tests.tables.exports import MINUTES, NAMES, VALUES, assert_right, wide
from tests.tables.formats.test_formats import workbook
from tests.tables.reading import read, refusal, said, text_of
from tests.tables.shapes.test_layouts import zipped

HEADER, *ROWS = wide()
THIRDS = [[HEADER, *ROWS[k : k + 30]] for k in (0, 30, 60)]
SITES = [[HEADER, *([t, *row[1:]] for t, row in zip(MINUTES, p[1:], strict=False))] for p in THIRDS]


def book(sheets, names=("Jan", "Feb", "Mar", "More")):
    cells = ({(i, 0): row for i, row in enumerate(rows)} for rows in sheets)
    return workbook(**dict(zip(names, cells, strict=False)))


@pytest.mark.parametrize(
    "sheets",
    [
        THIRDS,
        THIRDS[::-1],
        [THIRDS[0], [row[::-1] for row in THIRDS[1]], [["Title"], [], *THIRDS[2]]],
        [*THIRDS, [["figure", *NAMES], ["least", *ROWS[0][1:]], ["most", *ROWS[1][1:]]]],
    ],
    ids=["in order", "newest first", "laid out differently", "with a summary"],
)
@pytest.mark.parametrize("names", ["ABCD", ["2021", "2022", "2023", "2024"]])
def test_sheets_that_follow_each_other_are_joined(sheets, names):
    assert_right(table := read(book(sheets, names)))
    assert said(table, "joined")


def test_a_sensor_that_only_later_sheets_have():
    table = read(book([[row[:-1] for row in THIRDS[0]], *THIRDS[1:]]))
    assert_right(table, values=np.where(np.outer(np.arange(90) < 30, [0, 0, 0, 1]), np.nan, VALUES))


def test_an_error_names_its_sheet():
    bad = [*THIRDS[1][:5], [*THIRDS[1][5][:-1], "oops"]]
    assert "row 6 of 'Feb', column 'torque'" in refusal(book([THIRDS[0], bad]))
    assert len(read(book([THIRDS[0], bad]), sheet="Jan")) == 30


@pytest.mark.parametrize("sheets", [SITES, [[row[1:] for row in part] for part in THIRDS]])
def test_sheets_that_may_be_sites_or_versions_need_an_option(sheets):
    data = book(sheets)
    assert "--sheet all" in refusal(data)
    assert len(read_table(data, ReadOptions(sheet="all"))) == 90
    table = read(data, labels=["sheet"])
    np.testing.assert_array_equal(table.values[table.labels["sheet"] == "Feb"], VALUES[30:60])


def test_a_short_sheet_does_not_hide_the_data():
    places = [["sensor", "lat", "lon"], ["a", "1.5", "2"], ["b", "2.5", "3"]]
    assert "--sheet" in refusal(book([places, wide()]))
    assert_right(read(book([wide(), places])))


def test_the_files_of_a_zip_are_joined_on_request():
    parts = [THIRDS[2], [row[::-1] for row in THIRDS[1]], THIRDS[0]]
    data = zipped({f"{k}.csv": text_of(rows) for k, rows in enumerate(parts)})
    assert "--sheet all" in refusal(data)
    assert_right(read(data, sheet="all"))
    unlike = zipped({"a.csv": text_of(wide()), "b.csv": "x,y\n1,2\n"})
    assert "other columns" in refusal(unlike, sheet="all")
