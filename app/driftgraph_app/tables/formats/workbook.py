"""Excel workbooks, xlsx and xls."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from driftgraph import InputError, ParameterError
from driftgraph.parameters import brief
from driftgraph_app.tables.formats.archive import DAMAGE
from driftgraph_app.tables.formats.grid import BATCH_CELLS, Rows, open_grid, without_last
from driftgraph_app.tables.formats.joined import ALL, are_alike, check_count, joined
from driftgraph_app.tables.inference.header import NoRows
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import HEAD_LINES, RawTable, check_size, refusing
from driftgraph_app.tables.table import listed

_FEWEST_ROWS = 10
_CELL_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})""")
_SHARED_CELL = re.compile(rb"""\st\s*=\s*["']s["'][^<]{0,200}<(?:\w{1,20}:)?v>\s*(\d{1,10})""")
_SHARED_START = re.compile(rb"<(?:\w{1,20}:)?si[\s>/]")
# Excel keeps a time of day as a moment of its day zero.
_DAY_ZERO = r"^1899-12-3[01] "


def open_workbook(data: bytes, options: ReadOptions, max_bytes: int) -> RawTable:
    import fastexcel

    if data.startswith(b"PK"):
        _check_archive(data, max_bytes)
    with refusing(fastexcel.FastExcelError, _damaged):
        book = fastexcel.read_excel(data)
        names = book.sheet_names
        every = options.sheet == ALL and ALL not in map(str.lower, names)
        if options.sheet is not None and not every:
            names = [_chosen(names, options.sheet)]
        check_count(len(names))
        tables = _tables(book, names, options, max_bytes)
    first = next(iter(tables.values()))
    # A few rows under the same names, beside a long table, sum it up.
    alike = {
        name: table
        for name, table in tables.items()
        if are_alike(first, table)
        and (table.names == first.names or min(_FEWEST_ROWS, _length(first)) <= _length(table))
    }
    others = [name for name in names if name not in alike]
    most = max(map(_length, alike.values()))
    if any(_length(tables[name]) > most for name in others if name in tables):
        raise InputError(
            f"the sheets {listed(list(tables))} hold different tables. Choose one by its name or "
            f"its number, as in --sheet 1"
        )
    table = joined(alike)
    if others:
        read = f"sheet{'s' * (len(alike) > 1)} {listed(list(alike))}"
        table.notes.insert(0, f"Read the {read}, not {listed(others)} (--sheet).")
    return table


def _tables(book: Any, names: list[str], options: ReadOptions, room: int) -> dict[str, RawTable]:
    """The sheets that hold numbers."""
    tables: dict[str, RawTable] = {}
    failure, cells = NoRows("the workbook is empty"), 0

    def check(more: int) -> None:
        check_size(8 * (cells + more), room)

    for name in names:
        frames = _load(book, name, check)
        cells += frames[0].height * frames[0].width
        batches = _rows(*frames)
        if options.skip_footer:
            rows = [row for batch in batches for row in batch]
            batches = iter([without_last(rows, options.skip_footer)])
        try:
            tables[name] = open_grid(batches, options, "row")
        except NoRows as error:
            failure = failure if str(error).endswith("empty") else error
        except InputError as error:
            # A later sheet may be laid out in any way, unless it continues the first.
            header = {*next(iter(tables.values())).names} - {""} if tables else set()
            if any(header <= {*row} for row in frames[0].head(HEAD_LINES).rows()):
                error.args = (f"in {brief(name)}: {error}",) if len(names) > 1 else error.args
                raise
    if not tables:
        raise failure
    return tables


def _length(table: RawTable) -> int:
    return len(table.head.lines)


def _damaged(reason: str) -> str:
    return "the workbook is damaged or has a password: " + reason.partition("\n")[0]


def _chosen(sheets: list[str], wanted: str) -> str:
    for number, sheet in enumerate(sheets, 1):
        if wanted == sheet or (
            wanted not in sheets and wanted.lower() in (sheet.lower(), str(number))
        ):
            return sheet
    raise ParameterError(f"--sheet: there is no sheet {brief(wanted)}; there are {listed(sheets)}")


def _load(book: Any, sheet: str, check_cells: Callable[[int], None]) -> list[Any]:
    # As text a number loses digits, and as a number text such as "1.234" would pass unchecked.
    # Only real numbers and booleans load as booleans, which tells the two apart.
    frames = []
    for kind in ("string", "float", "boolean"):
        loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind)
        check_cells(loaded.height * loaded.width)
        frames.append(loaded.to_polars())
    return frames


def _rows(texts: Any, numbers: Any, native: Any) -> Iterator[Rows]:
    import polars as pl

    if texts.is_empty():
        return
    texts = texts.select(pl.all().str.replace(_DAY_ZERO, ""))
    size = max(500, BATCH_CELLS // texts.width)
    for start in range(0, len(texts), size):
        part = slice(start, start + size)
        cells = texts[part].to_numpy().astype(object)
        values = numbers[part].to_numpy()
        real = native[part].select(pl.all().is_not_null()).to_numpy() & ~np.isnan(values)
        cells[real] = values[real]
        yield list(enumerate(cells.tolist(), start + 1))


def _check_archive(data: bytes, max_bytes: int) -> None:
    """Limit what loading will take: the XML, the rectangle that the cells span, and their text."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if not any(member.filename.lower() == "xl/workbook.xml" for member in members):
                raise InputError(
                    "the file is a zip archive, but not an xlsx workbook: unpack it first (an npz "
                    "holds npy files), or save it as xlsx or CSV"
                )
            check_size(sum(member.file_size for member in members), max_bytes)
            # zipfile stops at the declared size, and then finds the checksum wrong.
            parts = [archive.read(member) for member in members if "media/" not in member.filename]
    except DAMAGE as error:
        if isinstance(error, InputError):
            raise
        raise InputError(_damaged(str(error))) from None
    starts = max(
        ([m.start() for m in _SHARED_START.finditer(p)] + [len(p)] for p in parts), key=len
    )
    lengths = np.append(np.diff(starts), 0)
    for part in parts:
        if b"sheetData" not in part:
            continue
        rows, letters = 1, b"A"
        for match in _CELL_PLACE.finditer(part):
            rows = max(rows, int(match[2]))
            if (len(match[1]), match[1]) > (len(letters), letters):
                letters = match[1]
        columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(letters.upper())))
        shared = np.array([int(index) for index in _SHARED_CELL.findall(part)], dtype=np.int64)
        text_bytes = lengths[np.minimum(shared, len(lengths) - 1)].sum()
        check_size(max(8 * rows * columns, text_bytes), max_bytes)
