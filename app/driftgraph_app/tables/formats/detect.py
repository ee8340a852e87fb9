"""Telling a file's format by its first bytes, whatever its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from driftgraph import InputError
from driftgraph_app.tables.formats import arrays, records, workbook
from driftgraph_app.tables.formats.decoding import Decoder
from driftgraph_app.tables.formats.delimited import open_text
from driftgraph_app.tables.formats.source import Source
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import Findings, RawTable, check_size

# For formats that are loaded whole, where the caller sets no limit.
MAX_LOADED_BYTES = 2**31

_BINARY = {
    b"PK\x03\x04": workbook.open_workbook,
    b"\xd0\xcf\x11\xe0": workbook.open_workbook,
    b"PAR1": arrays.open_parquet,
    b"\x93NUMPY": arrays.open_npy,
}
_UNREADABLE = {
    b"\x1f\x8b": "gzipped twice: unpack it first",
    b"BZh9": "bzip2: unpack it first",
    b"\xfd7zXZ": "xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "zstd: unpack it first",
    b"7z\xbc\xaf": "a 7z archive: unpack it first",
    b"%PDF": "a PDF, not a table",
    b"\x89HDF": "HDF5: save it as Parquet, npy or CSV",
    b"MATLAB 5": "a MATLAB file: save it as CSV",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"\x80\x04\x95": "a pickle, which is never opened: save it as Parquet or CSV",
    b"\x80\x05\x95": "a pickle, which is never opened: save it as Parquet or CSV",
}
# A title or a header may start with a bracket too: [Data], or [s],[m].
_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]"]|\[\s*(?:-?\d[\d.eE+-]*|null|NaN)\s*,)')
_JSON_BELOW = re.compile(rb'[^\n]{1,200}\n\s*(?:\[\s*)?\{\s*"[^"\n]{0,200}"\s*:')
_MARKUP = re.compile(rb"\s*<(?:!doctype|html|\?xml|table)", re.IGNORECASE)


def open_table(source: Source, options: ReadOptions, findings: Findings) -> RawTable:
    limit = source.max_bytes or MAX_LOADED_BYTES
    chunks = source.chunks()
    first = next(chunks, b"")
    for signature, open_binary in _BINARY.items():
        if first.startswith(signature):
            if source.text_only:
                raise InputError("this is a workbook, Parquet or npy, where text is needed")
            return open_binary(_joined(chain([first], chunks), limit), options, limit)
    for signature, what in _UNREADABLE.items():
        if first.startswith(signature):
            raise InputError(f"the file is {what}")
    notes: list[str] = []
    decoder = Decoder(options.encoding, notes, source.max_bytes)
    first, chunks = _peek(decoder.to_utf8(chain([first], chunks)))
    if _MARKUP.match(first):
        raise InputError("the file is HTML or XML, not a table: save it as CSV or xlsx")
    if not _JSON.match(first):
        if _JSON_BELOW.match(first):
            raise InputError("line 1 is not JSON, but what follows is: remove that line")
        return open_text(decoder.pieces(chunks, quoted=True), options, notes, live=source.live)
    if records.starts_lines(first):
        return records.open_lines(decoder.pieces(chunks, quoted=False), options, findings, notes)
    return records.open_document(decoder.piece(_joined(chunks, limit)).data, options, limit)


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The start, up to a line's end if that is near, and all the chunks again."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) > 2**20 or re.search(rb"[\r\n]", start.lstrip(b" \t\r\n{[")):
            break
    return start, chain([start], chunks)


def _joined(chunks: Iterable[bytes], limit: int) -> bytes:
    parts, size = [], 0
    for chunk in chunks:
        parts.append(chunk)
        size += len(chunk)
        check_size(size, limit)
    return b"".join(parts)
