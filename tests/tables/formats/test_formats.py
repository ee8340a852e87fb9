import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from driftgraph import InputError, TooLargeError
from driftgraph_app.tables import read_table
from tests.tables.reading import DAYS, NAMES, VALUES, assert_clean, read, refusal, said

FRAME = pl.DataFrame({"date": DAYS} | dict(zip(NAMES, VALUES.T, strict=True)))
PANDAS = pd.DataFrame(VALUES, pd.DatetimeIndex(DAYS), NAMES)
SAMPLES = [
    {"time": day.isoformat(), "values": dict(zip(NAMES, row, strict=True))}
    for day, row in zip(DAYS, VALUES.tolist(), strict=True)
]


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    def write(file):
        with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy"}) as book:
            for name, cells in sheets.items():
                sheet = book.add_worksheet(name)
                for (row, column), values in cells.items():
                    sheet.write_row(row, column, values)

    return written(write)


def npy(array):
    return written(lambda file: np.save(file, array))


FILES = {
    "xlsx": lambda: written(FRAME.write_excel),
    "parquet": lambda: written(FRAME.write_parquet),
    "parquet, newest first": lambda: written(FRAME.reverse().write_parquet),
    "parquet of text": lambda: written(FRAME.cast(pl.String).write_parquet),
    "gzipped parquet": lambda: gzip.compress(written(FRAME.write_parquet)),
    "json records": FRAME.write_json,
    "ndjson": FRAME.write_ndjson,
    "ndjson in cp1252 with cr": lambda: FRAME.write_ndjson().replace("\n", "\r").encode("cp1252"),
    "json in utf-16": lambda: FRAME.write_json().encode("utf-16"),
    "json columns": lambda: json.dumps(FRAME.to_dict(as_series=False), default=str, indent=1),
    "json rows": lambda: json.dumps([FRAME.columns, *FRAME.rows()], default=str),
    "json samples": lambda: json.dumps({"samples": SAMPLES}),
    "ndjson samples": lambda: "\n".join(map(json.dumps, SAMPLES)),
    **{
        f"pandas {orient}": lambda orient=orient: PANDAS.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
    "npy records": lambda: npy(FRAME.rename({"date": "when"}).to_numpy(structured=True)),
}


@pytest.mark.parametrize("kind", FILES)
def test_gives_the_clean_table(kind):
    assert_clean(read(FILES[kind]()))


@pytest.mark.parametrize(
    "content",
    [
        npy(VALUES),
        npy(np.asfortranarray(VALUES.astype(">f8"))),
        json.dumps(VALUES.tolist()),
        "\n".join(json.dumps(row) for row in VALUES.tolist()),
        "\n".join(json.dumps({"values": row}) for row in VALUES.tolist()),
    ],
    ids=["npy", "fortran", "json", "ndjson", "samples"],
)
def test_bare_matrices(content):
    table = read(content)
    assert_clean(table, ["x0", "x1", "x2"], timed=False)
    assert not table.has_header


def test_a_workbook_as_people_lay_it_out():
    rows = {(i + 4, 2): row for i, row in enumerate(FRAME.rows())}
    data = workbook(
        About={(0, 0): ["Hello"]}, Data={(0, 0): ["Title"], (3, 2): FRAME.columns} | rows
    )
    table = read(data)
    assert_clean(table)
    assert said(table, "sheet 'Data'")
    assert table.place(0) == "row 5"
    assert_clean(read(data, sheet="2"))
    assert "'About', 'Data'" in refusal(data, sheet="Other")


def test_a_workbook_keeps_every_digit_and_tells_text_from_numbers():
    cells = {(0, 0): ["a", "b"], (1, 0): [1.234, "1.234"], (2, 0): [1.23456789012e-12, "2,5"]}
    assert read(workbook(S=cells)).values.tolist() == [[1.234, 1234], [1.23456789012e-12, 2.5]]
    assert "row 4, column 'a'" in refusal(workbook(S=cells | {(3, 0): ["oops", 1]}))


def test_parquet_types():
    times = pl.Series(DAYS[:2]).cast(pl.Datetime("ns")).dt.replace_time_zone("Europe/Berlin")
    frame = pl.DataFrame({"at": times, "on": [True, None], "n": [1, 2], "tags": [[1], [2]]})
    table = read(written(frame.write_parquet))
    np.testing.assert_array_equal(table.values, [[1, 1], [np.nan, 2]])
    assert table.time_values()[0] == "2023-12-31T23:00:00Z"
    assert said(table, "tags")


def test_json_gaps():
    table = read('{"a": 1, "b": NaN}\n{"a": null, "c": "3"}\n')
    np.testing.assert_array_equal(table.values, [[1, np.nan, np.nan], [np.nan, np.nan, 3]])


@pytest.mark.parametrize(
    ("content", "part"),
    [
        ('{"a": 1, "b": 2}\n{"a": 1, "b": }\n', "line 2 is not valid JSON"),
        ('[{"a": 1, "b": 2}, {"a": [1], "b": 2}, {"a": 3, "b": 2}]', "record 2, column 'a'"),
        ('{"a": [1, 2], "b": [1]}', "column 'b' has 1 values"),
        ("[[1, 2], [3], [4, 5]]", "record 2 has only 3"),
        ("[" * 100_000 + "NaN", "not valid JSON"),
        (npy(np.zeros((2, 2, 2))), "shape (2, 2, 2)"),
        (npy(np.zeros((2, 2), complex)), "complex"),
        (npy(VALUES)[:-8], "cut short"),
        (gzip.compress(b"1,2\n" * 99)[:-9], "cut short"),
        (written(FRAME.write_parquet)[:-20], "damaged"),
        (written(FRAME.write_excel)[:-30], "damaged"),
        (written(lambda file: np.savez(file, VALUES)), "zip archive"),
        (pickle.dumps(VALUES), "pickle"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(content, part):
    assert part in refusal(content)


def test_text_only():
    assert_clean(read_table(gzip.compress(FRAME.write_csv().encode()), text_only=True))
    with pytest.raises(InputError, match="text is needed"):
        read_table(FILES["gzipped parquet"](), text_only=True)


def test_npy_is_never_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    assert "never unpickled" in refusal(npy(np.array([[Touch(), 1]], dtype=object)))
    assert not (tmp_path / "ran").exists()


def with_lying_sizes(data):
    archive = zipfile.ZipFile(io.BytesIO(data))
    for member in archive.infolist():
        data = data.replace(member.file_size.to_bytes(4, "little"), (9).to_bytes(4, "little"))
    return data


BOMBS = {
    "gzip": lambda: gzip.compress(b"a,b\n" + b"1,2\n" * 2**21, 1),
    "blank lines": lambda: b"a,b\n1,2\n" + b"\n" * 200_000,
    "xlsx text": lambda: workbook(S={(i, 0): [f"{i}" + "x" * 30_000] for i in range(99)}),
    "xlsx shared text": lambda: workbook(S={(i, 0): ["x" * 30_000] for i in range(99)}),
    "xlsx far cell": lambda: workbook(S={(0, 0): [1], (1_000_000, 16_000): [1]}),
    "parquet zeros": lambda: written(pl.DataFrame({"a": np.zeros(10**6)}).write_parquet),
    "parquet text": lambda: written(pl.DataFrame({"a": ["x" * 2**22]}).write_parquet),
    "sparse json": lambda: json.dumps([{str(i): 1} for i in range(2000)]).encode(),
    "padded ndjson": lambda: "\n".join(json.dumps({f"k{i}": 1}) for i in range(2000)).encode(),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_the_limit_is_on_the_unpacked_size(kind):
    data = BOMBS[kind]()
    assert len(data) < 2**18
    with pytest.raises(TooLargeError, match=r"upload: .* limit of 1,048,576 bytes"):
        read_table(data, name="upload", max_bytes=2**20)


def test_a_damaged_parquet_footer_never_ends_the_process():
    data = written(FRAME.write_parquet)
    footer = range(len(data) - 8 - int.from_bytes(data[-8:-4], "little"), len(data) - 4)
    refused = 0
    for position in footer[:: len(footer) // 30]:
        try:
            read_table(data[:position] + b"\x19" + data[position + 1 :], max_bytes=2**20)
        except InputError:
            refused += 1
    assert refused > 5


def test_a_workbook_that_lies_about_its_size():
    with pytest.raises(InputError, match="damaged"):
        read_table(with_lying_sizes(BOMBS["xlsx text"]()), max_bytes=2**20)
