"""How large a table is, from a count of its lines and a sample of them, without reading it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from driftgraph import InputError
from driftgraph.data.durations import parse_duration
from driftgraph_app.tables.formats import archive, detect, npy
from driftgraph_app.tables.formats.decoding import to_utf8
from driftgraph_app.tables.formats.lines import count_bytes, lines_with_digits
from driftgraph_app.tables.formats.source import Source, has_signature, peek
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import HEAD_ROWS, MAX_COLUMNS
from driftgraph_app.tables.reader import read_unshaped
from driftgraph_app.tables.shapes.long import combined
from driftgraph_app.tables.shapes.panel import find_panel
from driftgraph_app.tables.shapes.steps import step_starts

_SLICE_BYTES, _EVERY_BYTES = 2**15, 2**20
# Steps of time are counted in the sample alone, so a table that near the limit is read.
_MARGIN = 0.98


def least_size(source: Path | bytes, options: ReadOptions, max_bytes: int) -> tuple[int, int]:
    """The rows and variables that a table has at least, or (0, 0) if only reading tells.

    A JSON document is loaded whole, so each of its values counts, as a row of one variable.
    """
    with suppress(InputError):
        first, chunks = peek(Source(source, max_bytes, wait=True).chunks(), has_signature)
        if first.startswith(archive.SIGNATURE):
            found = archive.find_members(data := b"".join(chunks), options.sheet)
            chunks = archive.unpacked(data, found[0][0], max_bytes) if found else iter([first])
        elif first.startswith(npy.SIGNATURE) and not (options.transpose or options.resample):
            rows = npy.read_header(first)[0][0]
            head = options.model_copy(update={"skip_footer": max(0, rows - HEAD_ROWS)})
            table, long = read_unshaped(b"".join(chunks), head)
            return rows - options.skip_footer, 0 if long else len(table.columns)
        return _of_text(chunks, options)
    return 0, 0


def _of_text(chunks: Iterator[bytes], options: ReadOptions) -> tuple[int, int]:
    first, chunks = peek(chunks, has_signature)
    if first.startswith(detect.BINARY) or options.transpose:
        return 0, 0
    first, chunks = peek(to_utf8(chunks, options.encoding, []), has_signature)
    if detect.is_document(first):
        return sum(count_bytes(chunk, b",") for chunk in chunks) - MAX_COLUMNS, 1
    slices, lines = list[bytes](), -options.skip_footer
    for chunk in chunks:
        lines += lines_with_digits(chunk)
        for at in range(0, len(chunk) - 2 * _SLICE_BYTES, _EVERY_BYTES):
            start = chunk.find(b"\n", at) + 1 if slices else 0
            slices.append(chunk[start : chunk.find(b"\n", start + _SLICE_BYTES) + 1])
    sample = b"".join(slices)
    plain = options.model_copy(update={"skip_footer": 0, "encoding": None})
    table, names = read_unshaped(sample, plain)
    # Unless the rows go on to the sample's end, another table follows.
    if table.lines[-1] < sample.rstrip().count(b"\n"):
        return 0, 0
    rows, panel = lines - lines_with_digits(sample) + len(table), find_panel(table)
    width = int((~np.isnan(table.values)).any(axis=0).sum())
    width -= 1 + len(panel.counters) if panel else 0
    if not (names or options.resample):
        return rows, width
    if (times := table.times) is None or (names and (options.columns or options.drop)):
        return 0, 0
    if names:
        width = int(combined([table.texts[name] for name in names]).max()) + 1
    if options.resample:
        times, _ = step_starts(table, parse_duration(options.resample, "--resample"))
    if max(np.mean(times == last.accumulate(times)) for last in (np.fmax, np.fmin)) < 0.9:
        # Out of order, steps cannot be counted. But a long table has a cell for each row.
        return 0 if options.resample else rows // width, width
    steps = len(np.unique(times)) - len(slices)
    return math.floor(_MARGIN * rows * steps / max(1, len(table) - len(slices))), width
