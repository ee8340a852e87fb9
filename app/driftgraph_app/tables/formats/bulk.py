"""Large pieces of text through polars. It declines what it might split unlike `dialect` does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.formats.dialect import SPACES
from driftgraph_app.tables.formats.lines import Piece, count_bytes
from driftgraph_app.tables.raw import RawRows, Wanted

if TYPE_CHECKING:
    import polars as pl

# Any other spelling of a gap sends its piece through the slower reading of numbers from text.
_GAPS = ("NA", "null", "NULL", "#N/A", "N/A", "n/a", "None", "-", "?")


class BulkParser:
    def __init__(self, delimiter: str, width: int, wanted: Wanted) -> None:
        self._delimiter, self._width, self._wanted = delimiter, width, wanted
        # Only those seen so far, because polars compares every cell with each.
        self._gaps: list[str] = []

    def parse(self, piece: Piece) -> RawRows | None:
        data = piece.data
        # Mostly short lines, which polars would pad to the full width in memory.
        if piece.lines * self._width > 2 * len(data):
            return None
        if self._delimiter == SPACES:
            if b'"' in data:
                return None
            data = _single_spaces(data)
        # polars takes the number of columns from the first line.
        filled = data.lstrip(b"\r\n")
        skipped = data.count(b"\n", 0, len(data) - len(filled))
        frame = self._with_numbers(filled)
        frame = self._read(filled, [], []) if frame is None else frame
        if frame is None or len(frame) != piece.lines - skipped:
            return None
        lines = np.arange(piece.first + skipped, piece.first + piece.lines)
        # polars pads a short row without a word, and makes a row of a blank line.
        last = frame[:, -1]
        if last.null_count() or (not last.dtype.is_float() and "" in last.str.strip_chars()):
            kept = _filled_rows(filled, self._delimiter, self._width, frame)
            if kept is None:
                return None
            if not kept.all():
                frame, lines = frame.filter(kept), lines[kept]
        columns = [c.to_numpy() if c.dtype.is_float() else c for c in frame.get_columns()]
        return RawRows(columns, lines)

    def _with_numbers(self, data: bytes) -> pl.DataFrame | None:
        mark, numeric = self._wanted.decimal(), [str(j) for j in self._wanted.numeric]
        gaps, comma = self._gaps, mark == "," != self._delimiter
        frame = self._read(data, numeric, gaps, comma)
        if frame is None and (found := self._gaps_in(data)) != gaps:
            self._gaps = gaps = found
            frame = self._read(data, numeric, gaps, comma)
        if frame is None:
            return None
        texts = frame.drop(numeric).get_columns()
        # In a column of labels, "NA" may be a label.
        if gaps and any(c.null_count() for c in texts if int(c.name) in self._wanted.labels):
            return None
        if mark != "." and b"." in data:
            # polars reads 1.234 as a fraction, whatever the decimal mark.
            points = sum(c.str.count_matches(".", literal=True).sum() for c in texts)
            return frame if count_bytes(data, b".") == points else None
        return frame

    def _gaps_in(self, data: bytes) -> list[str]:
        ends = (self._delimiter, "\r", "\n")
        sample = data[: 2**18] + data[-(2**18) :]
        found = [g for g in _GAPS if any(f"{g}{end}".encode() in sample for end in ends)]
        # Gaps too rare for the sample are most likely of the commonest spellings.
        return [gap for gap in _GAPS if gap in found + self._gaps] or list(_GAPS[:4])

    def _read(
        self, data: bytes, floats: list[str], gaps: list[str], decimal_comma: bool = False
    ) -> pl.DataFrame | None:
        import polars as pl

        schema = {str(j): pl.String for j in range(self._width)} | dict.fromkeys(floats, pl.Float64)
        try:
            return pl.read_csv(
                data,
                has_header=False,
                separator=self._delimiter,
                quote_char='"' if b'"' in data else None,
                schema=schema,
                null_values=gaps or None,
                decimal_comma=decimal_comma,
            )
        except pl.exceptions.PolarsError:
            return None


def _filled_rows(
    data: bytes, delimiter: str, width: int, frame: pl.DataFrame
) -> NDArray[np.bool_] | None:
    """Which lines are not blank, or None if one of those has too few cells."""
    import polars as pl

    no_text = pl.col(pl.String).str.strip_chars().fill_null("") == ""
    no_cells = pl.all_horizontal(pl.col(pl.Float64).is_null(), no_text)
    # The first column alone usually rules out a blank line.
    empty = frame[:, :1].select(no_cells).to_series()
    kept, view = np.ones(len(frame), bool), np.frombuffer(data, np.uint8)
    if b'"' in data:
        quoted = np.logical_xor.accumulate(view == ord('"'))
        separators = int(np.count_nonzero((view == ord(delimiter)) & ~quoted))
    else:
        separators = count_bytes(data, delimiter.encode())
    if empty.any():
        empty = frame.select(no_cells).to_series()
        ends = np.concatenate([[-1], np.flatnonzero(view == 10)])
        for row in empty.arg_true():
            line = data[ends[row] + 1 : ends[row + 1]]
            if not line.strip(b' \t\r"' + delimiter.encode()):
                kept[row] = False
                separators -= line.count(delimiter.encode())
    return kept if separators == kept.sum() * (width - 1) else None


def _single_spaces(data: bytes) -> bytes:
    """One space between cells, and none at the ends of a line."""
    view = np.frombuffer(data.replace(b"\t", b" ").replace(b"\r", b" "), np.uint8)
    space = view == 32
    view = view[~(space & np.append(space[1:] | (view[1:] == 10), True))]
    return view[~((view == 32) & np.append(True, view[:-1] == 10))].tobytes()
