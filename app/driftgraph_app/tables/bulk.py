"""Large pieces of text through polars. It declines what it might split unlike `dialect` does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from driftgraph_app.tables.decoding import Piece, count_bytes
from driftgraph_app.tables.dialect import SPACES
from driftgraph_app.tables.raw import Block, Wanted

if TYPE_CHECKING:
    import polars as pl

# Any other spelling of a gap sends its piece through the slower reading of numbers from text.
_GAPS = ("NA", "null", "NULL", "#N/A", "N/A", "n/a", "None", "-", "?")


def parse(piece: Piece, delimiter: str, width: int, wanted: Wanted) -> Block | None:
    data = piece.data
    if delimiter == SPACES:
        if b'"' in data:
            return None
        data = _single_spaces(data)
    # polars takes the number of columns from the first line.
    filled = data.lstrip(b"\r\n")
    skipped = data.count(b"\n", 0, len(data) - len(filled))
    frame = _read(filled, delimiter, width, wanted)
    if frame is None or len(frame) != piece.count - skipped:
        return None
    lines = np.arange(piece.line + skipped, piece.line + piece.count)
    # polars pads a short row without a word, and makes a row of a blank line.
    last = frame[:, -1]
    if last.null_count() or (not last.dtype.is_float() and (last.str.strip_chars() == "").any()):
        kept = _filled_rows(filled, delimiter, width, frame)
        if kept is None:
            return None
        if not kept.all():
            frame, lines = frame.filter(kept), lines[kept]
    return Block([c.to_numpy() if c.dtype.is_float() else c for c in frame.get_columns()], lines)


def _read(data: bytes, delimiter: str, width: int, wanted: Wanted) -> pl.DataFrame | None:
    import polars as pl

    mark, numeric = wanted.decimal(), [str(j) for j in wanted.numeric]

    def read(floats: list[str], gaps: list[str]) -> pl.DataFrame | None:
        schema = {str(j): pl.String for j in range(width)} | dict.fromkeys(floats, pl.Float64)
        try:
            return pl.read_csv(
                data,
                has_header=False,
                separator=delimiter,
                quote_char='"' if b'"' in data else None,
                schema=schema,
                null_values=gaps or None,
                decimal_comma=mark == "," != delimiter,
            )
        except pl.exceptions.PolarsError:
            return None

    frame = read(numeric, [])
    # A gap's spelling would be lost in a column of labels too, so those are checked for it.
    if frame is None and (frame := read(numeric, list(_GAPS))) is not None:
        if any(c.null_count() for c in frame.drop(numeric).get_columns()):
            frame = None
    if frame is not None and mark != "." and b"." in data:
        # polars reads 1.234 as a fraction, whatever the decimal mark.
        texts = frame.drop(numeric).get_columns()
        if count_bytes(data, b".") != sum(
            c.str.count_matches(".", literal=True).sum() for c in texts
        ):
            frame = None
    return read([], []) if frame is None else frame


def _filled_rows(
    data: bytes, delimiter: str, width: int, frame: pl.DataFrame
) -> NDArray[np.bool_] | None:
    """Which lines are not blank, or None if one of those has too few cells."""
    import polars as pl

    no_text = pl.col(pl.String).str.strip_chars().fill_null("") == ""
    empty = frame.select(pl.all_horizontal(pl.col(pl.Float64).is_null(), no_text)).to_series()
    kept, view = np.ones(len(frame), bool), np.frombuffer(data, np.uint8)
    if b'"' in data:
        quoted = np.logical_xor.accumulate(view == ord('"'))
        separators = int(np.count_nonzero((view == ord(delimiter)) & ~quoted))
    else:
        separators = count_bytes(data, delimiter.encode())
    if empty.any():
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
