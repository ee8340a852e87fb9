"""Text with any line ends, in pieces of whole lines."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from driftgraph import InputError, TooLargeError
from driftgraph_app.tables.raw import check_size

MAX_LINE_BYTES = 16 * 2**20

# Scans go in steps that fit the processor's cache.
_STRIDE = 2**18
# A CR at the very end stays, because its LF may be in the next chunk.
_LONE_RETURN = re.compile(rb"\r(?=[^\n])")
_QUOTED = re.compile(rb'(?<![^,;\t| \n])"(?:[^"]++|"")*+("|\Z)')


class Piece(NamedTuple):
    """Whole lines, each ending in LF or CRLF, with the first one's number and their count."""

    data: bytes
    first: int
    lines: int


def count_bytes(data: bytes, byte: bytes) -> int:
    """Several times as fast as `bytes.count` on large data."""
    if len(data) < 2**14:
        return data.count(byte)
    view = np.frombuffer(data, np.uint8)
    starts = range(0, len(view), _STRIDE)
    return sum(int(np.count_nonzero(view[i : i + _STRIDE] == byte[0])) for i in starts)


def lines_with_digits(data: bytes) -> int:
    """Of those that end in `data`, so that no line counts twice."""
    view = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(view == 10)
    return int(np.logical_or.reduceat(view - 48 < 10, np.append(0, ends))[:-1].sum()) if data else 0


def pieces(chunks: Iterable[bytes], max_bytes: int | None, *, quoted: bool) -> Iterator[Piece]:
    """With `quoted`, a piece never ends inside a quoted cell."""
    rest, line = b"", 1
    for chunk in chunks:
        if b"\r" in (data := rest + chunk):
            data = _LONE_RETURN.sub(b"\n", data)
        end = data.rfind(b"\n") + 1
        if quoted and b'"' in data:
            end = _before_open_quote(data, end)
        rest = data[end:]
        if end:
            yield (piece := _checked(data[:end], line, max_bytes))
            line += piece.lines
        if len(rest) > MAX_LINE_BYTES:
            raise TooLargeError(
                f"line {line} is longer than {MAX_LINE_BYTES:,} bytes, or opens a quote that is "
                f"never closed"
            )
    # DOS programs end a file with Ctrl-Z.
    if rest := rest.rstrip(b"\r\n\x1a"):
        yield _checked(rest + b"\n", line, max_bytes)


def _checked(data: bytes, first: int, max_bytes: int | None) -> Piece:
    if (position := data.find(b"\0")) >= 0:
        line = first + data.count(b"\n", 0, position)
        raise InputError(
            f"line {line} holds zero bytes: the file is damaged, or is not CSV or other text, "
            f"Excel, Parquet, JSON or npy. For text in UTF-16 or UTF-32, give --encoding"
        )
    lines = count_bytes(data, b"\n")
    # However short, a line costs as much as a number.
    check_size(8 * (first + lines - 1), max_bytes)
    return Piece(data, first, lines)


def _before_open_quote(data: bytes, end: int) -> int:
    """`end`, moved back to the start of its row if it is inside a quoted cell."""
    if (count_bytes(data, b'"') - data.count(b'"', end)) % 2 == 0:
        return end
    row_start = position = 0
    for match in _QUOTED.finditer(data, 0, end):
        row_start = data.rfind(b"\n", position, match.start()) + 1 or row_start
        position = match.end()
        if not match[1]:
            return row_start
    return end
