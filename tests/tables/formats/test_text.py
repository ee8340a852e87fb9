import gzip

import numpy as np
import pytest

from tests.tables.reading import (
    NAMES,
    VALUES,
    assert_clean,
    clean_rows,
    read,
    refusal,
    said,
    text_of,
)

ROWS = clean_rows()
TEXT = text_of(ROWS)
HEADER, _, BODY = TEXT.partition("\n")
NUMBERS = [row[1:] for row in ROWS[1:]]


def european(value, separator=""):
    return f"{value:_}".replace(".", ",").replace("_", separator)


SAVED_AS = {
    "plain": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "crlf": text_of(ROWS, end="\r\n"),
    "cr": text_of(ROWS, end="\r"),
    "crcrlf": text_of(ROWS, end="\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "ctrl-z": TEXT + "\x1a",
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "joined gzips": gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode()),
    "tabs": text_of(ROWS, "\t"),
    "pipes": text_of(ROWS, "|"),
    "spaces": text_of(ROWS, " "),
    "padded cells": text_of([[f" {cell} " for cell in row] for row in ROWS]),
    "all quoted": "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in ROWS),
    "decimal commas": text_of(clean_rows(european), ";"),
    "quoted decimal commas": text_of(clean_rows(european)),
    "spaces and decimal commas": text_of(clean_rows(european), " "),
    "thousands points": text_of(clean_rows(lambda value: european(value, ".")), ";"),
    "thousands spaces": text_of(clean_rows(lambda value: european(value, " ")), ";"),
    "thousands narrow spaces": text_of(clean_rows(lambda value: european(value, "\u202f")), "\t"),
    "thousands commas": text_of(clean_rows("{:,}".format)),
    "thousands apostrophes": text_of(clean_rows(lambda v: f"{v:_}".replace("_", "'")), ";"),
    "accounting": text_of(clean_rows(lambda v: f"(${-v:,})" if v < 0 else f"${v:,}")),
    "minus signs": text_of(clean_rows(lambda value: str(value).replace("-", "−"))),
    "fortran": text_of(clean_rows(lambda value: f"{value:.8E}".replace("E", "D"))),
    "title": "Plant A, unit 2\nExported,2024-03-01\nRows,40\n\n" + TEXT,
    "padded title": "Report,,,\nRows,40,,\n,,,\n" + TEXT,
    "title with other delimiters": "a; b; c\tand 1, 2\n" + TEXT,
    "table of details above": "latitude,longitude,height,zone\n52.5,13.4,38,1\n\n" + TEXT,
    "excel's hint": "sep=;\n" + text_of(ROWS, ";"),
    "groups above the names": ",inside,inside,outside\n" + TEXT,
    "units": f"{HEADER}\nUTC,°C,m3/h,[kg]\n{BODY}",
    "blank rows": "\n" + TEXT.replace("\n2024-01-1", "\n\n  \n,,,\n2024-01-1") + ",,,\n\n",
    "trailing separators": text_of(ROWS, end=",\n"),
    "trailing separators in the rows": HEADER + "\n" + text_of(ROWS[1:], end=",\n"),
    "pandas index": text_of([[str(i - 1) if i else "", *row] for i, row in enumerate(ROWS)]),
    "r row names": HEADER + "\n" + text_of([[str(i), *row] for i, row in enumerate(ROWS[1:], 1)]),
    "newest first": text_of(ROWS[:1] + ROWS[:0:-1]),
    "shuffled": text_of(ROWS[:1] + ROWS[2::2] + ROWS[1::2]),
    "joined files": text_of(ROWS[:20] + ROWS[:1] + ROWS[20:]),
    "remarks": text_of([[*ROWS[0], "note"]] + [[*row, "so, then\nmore"] for row in ROWS[1:]]),
    "inch marks": text_of([[*ROWS[0], "pipe"]] + [[*row, '5" steel'] for row in ROWS[1:]]),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_gives_the_clean_table(way):
    assert_clean(read(SAVED_AS[way]))


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("plain", "The time column is 'date'"),
        ("cp1252", "windows-1252"),
        ("decimal commas", "decimal comma"),
        ("thousands commas", "Thousands are separated"),
        ("title", "starts at line 5"),
        ("units", "Left out line 2"),
        ("pandas index", "numbers the rows"),
        ("newest first", "newest first"),
        ("shuffled", "sorted"),
        ("joined files", "Line 21 repeats the header"),
        ("remarks", "'note'"),
    ],
)
def test_says_what_it_assumed(way, note):
    assert said(read(SAVED_AS[way]), note)


@pytest.mark.parametrize(
    "text",
    [
        text_of(NUMBERS),
        "My data\n\n" + text_of(NUMBERS, "\t"),
        "# made by a simulation of the plant\n" + text_of(NUMBERS, " "),
        "".join("".join(f"{cell:>12}" for cell in row) + " \r\n" for row in NUMBERS),
        text_of([[str(i), *row] for i, row in enumerate(NUMBERS)]),
    ],
)
def test_without_a_header(text):
    table = read(text)
    np.testing.assert_array_equal(table.values, VALUES)
    assert not table.has_header
    assert said(table, "no header")


def test_dates_without_a_header_leave_the_default_names():
    assert_clean(read(BODY), ["x0", "x1", "x2"])


@pytest.mark.parametrize("names", [["0", "1", "2"], ["AAPL", "7203", "9984"], ["NA", "NO", "Cl"]])
def test_names_that_look_like_values(names):
    assert_clean(read(text_of([names, *NUMBERS])), names, timed=False)


def test_numbers_as_names_beside_a_time():
    assert_clean(read("when,400.5,401,402\n" + BODY), ["400.5", "401", "402"])


def test_a_first_row_of_whole_numbers_needs_an_option():
    text = text_of([["101", "205", "307"], *NUMBERS])
    assert "--header or --no-header" in refusal(text)
    assert read(text, header=True).columns == ["101", "205", "307"]
    assert len(read(text, header=False)) == 41


def test_repeated_names_never_collide():
    table = read("a,a,a_2,a,\n1,2,3,4,5\n")
    assert table.columns == ["a", "a_3", "a_2", "a_4", "x4"]
    assert said(table, "'a_3', 'a_4'")


@pytest.mark.parametrize("gap", ["", " ", "NA", "NaN", "nan", "null", "#N/A", "n/a", "-", '""'])
def test_missing_cells(gap):
    table = read(f"a,b,c\n1,{gap},3\n{gap},5,{gap}\n7,8,9\n")
    np.testing.assert_array_equal(table.values, [[1, np.nan, 3], [np.nan, 5, np.nan], [7, 8, 9]])


def test_a_row_of_gaps_is_a_sample_but_an_empty_row_is_not():
    assert read("a,b\n1,2\nNA,NA\n,\n3,4\n").lines.tolist() == [2, 3, 5]


def test_more_missing_spellings():
    table = read("t,a,b\n0,-999.0,Bad\n1,2,0\n2,3,4\n", missing=["-999", "bad", "0"])
    np.testing.assert_array_equal(table.values, [[np.nan, np.nan], [2, np.nan], [3, 4]])
    assert table.time_values() == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("a,b\n1,2\n3,oops\n5,6\n", ["line 3, column 'b'", "--missing 'oops'"]),
        ("a,b\n1,Bad\n3,Bad\n5,Bad\n5,6\n", ["line 2, column 'b'", "--missing"]),
        ("a,b,c\n1,x,y\n1,2,3\n4,5,6\n", ["line 2, column 'b'"]),
        ("a,b\nBad,Bad\n1,2\n3,4\n", ["line 2 holds words", "--missing"]),
        ("a,b\nfoo,bar\n1,2\n", ["line 2 holds words", "--skip-lines 1", "--header"]),
        ("a,b\n1,2\n1_0,4\n5,6\n", ["line 3, column 'a'"]),
        ("a,b\n1,2\n3,1e999\n", ["line 3, column 'b'", "infinite"]),
        ("a;b\n1,234;5\n2,345;6\n", ["line 2, column 'a'", "1.234 or 1234", "--decimal"]),
        ("a;b\n1,5;2,5\n2.5;6\n", ["line 3, column 'a'", "--decimal"]),
        ("a,b,c\n1,2,3\n4,5\n7,8,9\n", ["line 3 has 2 cells", "--pad-rows"]),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", ["line 4 has 2 cells"]),
        ("a,b,c\n1,2,3\n4,5,6,7\n7,8,9\n", ["line 3 has 4 cells"]),
        ("a,b\n1,5,2,5\n3,5,4,5\n", ["line 1 has 2 names", "4 cells"]),
        ("a,b,c\n1.5,5,2,5\n3.5,5,4,5\n", ["line 1 has 3 names"]),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,"z"\n', ["line 2 opens a quote"]),
        (TEXT + "Total,1,2,3\n", ["line 42", "--skip-footer"]),
        ("who,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", ["line 4", "--skip-footer"]),
        ("", ["empty"]),
        ("a,b\n", ["no rows"]),
        ("a,b\n1,\0\n", ["line 2", "zero bytes"]),
        ("<html><body>1,2</body>", ["HTML"]),
    ],
)
def test_names_the_place_and_the_remedy(text, parts):
    message = refusal(text)
    assert all(part in message for part in parts), message


def test_options_settle_it():
    assert read("a,b\nfoo,bar\n1,2\n", header=True).columns == ["a", "b"]
    assert read("a,b\nfoo,bar\n1,2\n", skip_lines=1).columns == ["foo", "bar"]
    assert read("a;b\n1,234;5\n", decimal=",").values.tolist() == [[1.234, 5]]
    assert read("a;b\n1,234;5\n", decimal=".").values.tolist() == [[1234, 5]]
    assert read("a;b\n1.234;5\n", decimal=",").values.tolist() == [[1234, 5]]
    assert said(read("a;b\n1.234;5\n"), "--decimal ,")
    assert np.isnan(read("a,b\n1,2\n3\n4,5\n", pad_rows=True).values[1, 1])
    assert read("a:b\n1:2\n", delimiter=":").columns == ["a", "b"]
    assert_clean(read(TEXT + "Total,1,2,3\n\nSource: us\n", skip_footer=2))
    assert_clean(read("w,x,y,z\n2020-01-01,2,3,4\n" + TEXT, skip_lines=2))
    assert read("ąę,b\n1,2\n".encode("cp1250"), encoding="cp1250").columns == ["ąę", "b"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Температура воздуха", "Давление в трубе"]),
        ("cp874", ["อุณหภูมิ", "ความดัน"]),
        ("cp932", ["入口の温度", "出口の圧力"]),
        ("cp1252", ["Größe €", "µS/cm"]),
        ("cp1252", ["Temp (°C)", "m³/h"]),
    ],
)
def test_code_pages(encoding, names):
    assert read(text_of([names, ["1", "2"]]).encode(encoding)).columns == names


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_rare_encodings_are_named(encoding):
    assert "--encoding" in refusal(TEXT.encode(encoding))
    assert_clean(read(TEXT.encode(encoding), encoding=encoding))


def test_choosing_columns():
    assert read(TEXT, columns=["C,Température"]).columns == ["c", NAMES[0]]
    assert read(TEXT, columns=[NAMES[1], "c"]).columns == NAMES[1:]
    assert read(TEXT, drop=[f'"{NAMES[1]}",c']).columns == NAMES[:1]
    assert "did you mean 'Température'" in refusal(TEXT, drop=["temperature"])
    assert "line 2, column 'who'" in refusal("who,a\nme,1\n", columns=["who,a"])


def test_booleans():
    assert read("a,b\nTRUE,no\nfalse,Yes\n").values.tolist() == [[1, 0], [0, 1]]


def test_a_scale_of_agreement():
    answers = ["Strongly disagree", "Disagree", "Neutral", "Somewhat agree", "Strongly agree"]
    moods = ["sad", "neutral", "neutral", "neutral", "glad"]
    table = read(text_of([["q1", "mood"], *zip(answers, moods, strict=True)]))
    assert (table.columns, table.values[:, 0].tolist()) == (["q1"], [1, 2, 3, 3.5, 5])
    assert read("speed,gear\n0,neutral\n").columns == ["speed"]


def test_labels():
    text = "dose,arm,code,a,b\n10,None,1.1,1,2\n2,drug,1.10,3,4\n"
    table = read(text, labels=["dose,arm", "code"])
    assert table.columns == ["a", "b"]
    assert {name: column.tolist() for name, column in table.labels.items()} == {
        "dose": [10, 2],
        "arm": ["None", "drug"],
        "code": ["1.1", "1.10"],
    }
    assert "line 3, column 'dose'" in refusal("dose,a,b\n1,1,2\nNA,3,4\n", labels=["dose"])
    assert read(TEXT, labels=["date"]).labels["date"].dtype.kind == "M"
