"""Telling a file's format by its first bytes, whatever its name."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from driftgraph import InputError
from driftgraph_app.tables.findings import Findings
from driftgraph_app.tables.formats import archive, npy, parquet, records, series, workbook
from driftgraph_app.tables.formats.decoding import to_utf8
from driftgraph_app.tables.formats.delimited import open_text
from driftgraph_app.tables.formats.joined import joined
from driftgraph_app.tables.formats.lines import pieces
from driftgraph_app.tables.formats.source import GZIP, Source, has_signature, limited, peek
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import RawTable, check_size
from driftgraph_app.tables.table import listed

# For formats that are loaded whole, where the caller sets no limit.
MAX_LOADED_BYTES = 2**31


class _Format(NamedTuple):
    name: str
    signatures: tuple[bytes, ...]
    open: Callable[[bytes, ReadOptions, int], RawTable]
    packed: bool = True


# A format that its first bytes give away needs only its module and a line here.
_FORMATS = (
    _Format("a workbook", (archive.SIGNATURE, b"\xd0\xcf\x11\xe0"), workbook.open_workbook),
    _Format("Parquet", (b"PAR1",), parquet.open_parquet),
    _Format("npy", (npy.SIGNATURE,), npy.open_npy, packed=False),
)
BINARY = (GZIP, *(start for known in _FORMATS for start in known.signatures))
# How compressed files start, whose size says nothing about the work of reading them.
PACKED = (GZIP, *(start for known in _FORMATS if known.packed for start in known.signatures))
_UNREADABLE = {
    GZIP: "gzipped twice: unpack it first",
    b"BZh91AY": "bzip2: unpack it first",
    b"\xfd7zXZ": "xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "zstd: unpack it first",
    b"7z\xbc\xaf": "a 7z archive: unpack it first",
    b"%PDF": "a PDF, not a table",
    b"\x89HDF": "HDF5: save it as Parquet, npy or CSV",
    b"MATLAB 5": "a MATLAB file: save it as CSV",
    b"ARROW1\0": "an Arrow file: save it as Parquet",
    **dict.fromkeys(
        (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), "R's own format: save it in R with write.csv"
    ),
    b"\x80\x04\x95": "a pickle, which is never opened: save it as Parquet or CSV",
    b"\x80\x05\x95": "a pickle, which is never opened: save it as Parquet or CSV",
}
# A title or a header may start with a bracket too: [Data], or [s],[m].
_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]"]|\[\s*(?:-?\d[\d.eE+-]*|null|NaN)\s*,)')
_JSON_BELOW = re.compile(rb'[^\n]{1,200}\n\s*(?:\[\s*)?\{\s*"[^"\n]{0,200}"\s*:')
_TEXT = re.compile(rb"PAR1[^\0-\x08\x0e-\x1f]{1,64}(?:\n|\r|[^\0-\x1f]{32})")
_MARKUP = re.compile(rb"\s*<(?:!doctype|html|\?xml|table)", re.IGNORECASE)


def open_table(source: Source, options: ReadOptions, findings: Findings) -> RawTable:
    first, chunks = peek(source.chunks(), has_signature)
    if first.startswith(archive.SIGNATURE) and not source.text_only:
        limit = source.max_bytes or MAX_LOADED_BYTES
        first = b"".join(limited(chunks, limit))
        chunks = iter([first])
        if found := archive.find_members(first, options.sheet):
            members, chosen = found
            options = options.model_copy(update={"sheet": None}) if chosen else options
            if members[1:]:
                check_size(sum(member.file_size for member in members), limit)
            tables = {}
            for member in members:
                chunks = source.counted(archive.unpacked(first, member, source.max_bytes))
                tables[member.filename] = _open(chunks, source, options, findings)
            table = joined(tables)
            table.notes.insert(0, f"Read {listed(list(tables))} from the zip archive.")
            return table
    return _open(chunks, source, options, findings)


def _open(
    chunks: Iterator[bytes], source: Source, options: ReadOptions, findings: Findings
) -> RawTable:
    first, chunks = peek(chunks, has_signature)
    limit = source.max_bytes or MAX_LOADED_BYTES
    for binary in _FORMATS:
        # Text may start with a name such as PAR1.
        if first.startswith(binary.signatures) and not _TEXT.match(first):
            if source.text_only:
                *others, last = (known.name for known in _FORMATS)
                raise InputError(f"this is {', '.join(others)} or {last}, where text is needed")
            return binary.open(b"".join(limited(chunks, limit)), options, limit)
    for signature, what in _UNREADABLE.items():
        if first.startswith(signature):
            raise InputError(f"the file is {what}")
    notes: list[str] = []
    first, chunks = peek(to_utf8(chunks, options.encoding, notes), _has_a_line)
    if _MARKUP.match(first):
        raise InputError("the file is HTML or XML, not a table: save it as CSV or xlsx")
    if not _JSON.match(first):
        if _JSON_BELOW.match(first):
            raise InputError("line 1 is not JSON, but what follows is: remove that line")
        lines = pieces(chunks, source.max_bytes, quoted=True)
        return open_text(lines, options, notes, live=source.live)
    if not is_document(first):
        lines = pieces(chunks, source.max_bytes, quoted=False)
        return records.open_lines(lines, options, findings, notes)
    is_series = series.starts_series(first[: 2**16])
    document = records.loads(b"".join(limited(chunks, limit)), 1)
    table = (series.open_series if is_series else records.open_document)(document, options, limit)
    table.notes += notes
    return table


def is_document(start: bytes) -> bool:
    """Whether it is JSON, and not a row on each line."""
    return bool(_JSON.match(start)) and (
        series.starts_series(start[: 2**16]) or not records.starts_lines(start)
    )


def _has_a_line(start: bytes) -> object:
    return len(start) > 2**20 or re.search(rb"[\r\n]", start.lstrip(b" \t\r\n{["))
