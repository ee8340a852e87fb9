"""Bytes in any encoding, with any line ends, as UTF-8 in pieces of whole lines."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from driftgraph import InputError, TooLargeError
from driftgraph_app.tables.raw import check_size

MAX_LINE_BYTES = 16 * 2**20

# Scans go in steps that fit the processor's cache.
_STRIDE = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
# Western text has its accented letters one or two at a time, and no signs inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[À-ÿ]{3}|[A-Za-z][¡-´¶-¿][a-z]|[£¥¯][^\W\d]|\ufffd")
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


class Decoder:
    def __init__(self, encoding: str | None, notes: list[str], max_bytes: int | None) -> None:
        self._encoding, self._notes, self._max_bytes = encoding, notes, max_bytes
        self._line = 1

    def to_utf8(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Text whose encoding is given or marked. Any other is settled later, line by line."""
        first = next(chunks, b"")
        marked = next((name for mark, name in _MARKS if first.startswith(mark)), None)
        self._encoding = marked or self._encoding or _unmarked_utf16(first)
        chunks = chain([first.removeprefix(codecs.BOM_UTF8)], chunks)
        if self._encoding in (None, "utf-8"):
            return chunks
        encoding, self._encoding = self._encoding, "utf-8"
        return _transcoded(chunks, str(encoding))

    def pieces(self, chunks: Iterable[bytes], *, quoted: bool) -> Iterator[Piece]:
        """With `quoted`, a piece never ends inside a quoted cell."""
        rest = b""
        for chunk in chunks:
            data = _without_lone_returns(rest + chunk)
            end = data.rfind(b"\n") + 1
            if quoted and b'"' in data:
                end = _before_open_quote(data, end)
            rest = data[end:]
            if end:
                yield self.piece(data[:end])
            if len(rest) > MAX_LINE_BYTES:
                raise TooLargeError(
                    f"line {self._line} is longer than {MAX_LINE_BYTES:,} bytes, or opens a quote "
                    f"that is never closed"
                )
        # DOS programs end a file with Ctrl-Z.
        if rest := rest.rstrip(b"\r\n\x1a"):
            yield self.piece(rest + b"\n")

    def piece(self, data: bytes) -> Piece:
        if (position := data.find(b"\0")) >= 0:
            raise InputError(
                f"line {self._line_at(data, position)} holds zero bytes: the file is damaged, or "
                f"is not CSV or other text, Excel, Parquet, JSON or npy"
            )
        if not data.isascii():
            data = self._as_utf8(data)
        piece = Piece(data, self._line, count_bytes(data, b"\n"))
        self._line += piece.lines
        # However short, a line costs as much as a number.
        check_size(8 * (self._line - 1), self._max_bytes)
        return piece

    def _as_utf8(self, data: bytes) -> bytes:
        encoding = self._encoding or "utf-8"
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = self._line_at(data, error.start)
            if self._encoding or len(data[: error.start].decode()) < error.start - 2:
                raise InputError(
                    f"line {line} is not {encoding} text, as the lines before it are. Save the "
                    f"file in one encoding, or name it with --encoding"
                ) from None
            self._encoding = _guess_code_page(data)
            self._notes.append(
                f"Line {line} is not UTF-8, so the text is read as {self._encoding}. If names look "
                f"wrong, give --encoding."
            )
            return self._as_utf8(data)
        self._encoding = encoding
        # Joined files each bring their own mark.
        return text.replace("\ufeff", "").encode()

    def _line_at(self, data: bytes, position: int) -> int:
        return self._line + data.count(b"\n", 0, position)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return name
    return None


def _transcoded(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(f"the file is not {encoding} text ({error}); give --encoding") from None


def _guess_code_page(data: bytes) -> str:
    words = re.findall(rb"[^\n,;\t]{0,40}[\x80-\xff][^\n,;\t]{0,200}", data[: 2**16])
    sample = b" ".join(dict.fromkeys(words))[:4096] or bytes(set(data) - set(range(128)))
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _without_lone_returns(data: bytes) -> bytes:
    """A CR at the very end stays, because its LF may be in the next chunk."""
    if b"\r" not in data:
        return data
    view = np.frombuffer(data, np.uint8)
    starts = range(0, len(view), _STRIDE)
    returns = np.concatenate([i + np.flatnonzero(view[:-1][i : i + _STRIDE] == 13) for i in starts])
    lone = returns[view[returns + 1] != 10]
    if not len(lone):
        return data
    view = view.copy()
    view[lone] = 10
    return view.tobytes()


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
