"""A request's body as rows of numbers. Nothing here depends on the stream's state."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from itertools import chain, starmap
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from driftgraph import InputError, TooLargeError
from driftgraph.parameters import brief
from driftgraph_app.http.bodies import parse_json
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.storage.records import Matrix, Time
from driftgraph_app.tables import ReadOptions, read_table

MAX_TIME_LENGTH = 64

_CELL_TYPES = {float, int, type(None)}
_SAMPLE_FIELDS = {"values", "time"}
_TABLE_NAMES = {"text/csv": "body.csv", "text/tab-separated-values": "body.tsv"}
_NDJSON_TYPES = ("application/x-ndjson", "application/ndjson", "application/jsonl")
# curl -d sends the form type unless told otherwise, and fetch() sends text/plain.
_UNDECLARED_TYPES = ("", "application/x-www-form-urlencoded", "text/plain")
_SHAPE = 'send {"values": [...] or {name: value}, "time": optional}, or {"samples": [those]}'


class Samples(NamedTuple):
    """Rows in the order of `names`, or of the stream's nodes where there are no names."""

    rows: Matrix
    names: list[str] | None
    times: list[Time] | None
    # Rows that came as lists, among others that came by name. They are in the stream's order.
    unnamed: Mapping[int, Sequence[float | None]] | None = None
    notes: Sequence[str] = ()
    text_columns: Sequence[str] = ()
    time_column: str | None = None

    def aligned(self, nodes: list[str]) -> Matrix:
        if self.names is None:
            _check_width(self.rows.shape[1], nodes)
            return self.rows
        for name in self.text_columns:
            if name in nodes:
                raise InputError(f"column {brief(name)} is a node, but does not hold numbers")
        if self.time_column is not None and self.time_column in nodes:
            name = brief(self.time_column)
            raise InputError(
                f"column {name} is a node, but looks like times: add ?time_column=none"
            )
        if self.names == nodes and not self.unnamed:
            return self.rows
        index = {name: i for i, name in enumerate(nodes)}
        if unknown := [name for name in self.names if name not in index]:
            raise InputError(f"the stream has no node {brief(unknown[0])}; it has {brief(nodes)}")
        rows = np.full((len(self.rows), len(nodes)), np.nan)
        rows[:, [index[name] for name in self.names]] = self.rows
        for row, values in (self.unnamed or {}).items():
            _check_width(len(values), nodes)
            rows[row] = np.array(values, dtype=float)
        return rows


def _check_width(width: int, nodes: list[str]) -> None:
    if width != len(nodes):
        raise InputError(f"a sample has {width} values, but the stream has {len(nodes)} nodes")


def check_size(rows: int, width: int, settings: Settings) -> None:
    if width > settings.max_nodes:
        limit = settings.max_nodes
        raise TooLargeError(f"{width:,} nodes is over the limit of {limit} (DRIFTGRAPH_MAX_NODES)")
    if rows > settings.max_rows:
        raise TooLargeError(
            f"{rows:,} rows is over the limit of {settings.max_rows:,} a request "
            "(DRIFTGRAPH_MAX_ROWS): send them in parts"
        )
    # By name, a few bytes can stand for a whole row of missing values.
    if 8 * rows * width > 2 * settings.max_body_bytes:
        raise TooLargeError(
            f"{rows:,} rows of {width} nodes is over the limit of {settings.max_body_bytes // 4:,} "
            "values a request (DRIFTGRAPH_MAX_BODY_BYTES / 4): send them in parts"
        )


def parse_samples(
    body: bytes, media_type: str, options: ReadOptions | None, settings: Settings
) -> Samples:
    if not body.strip():
        raise InputError(f"the body is empty: {_SHAPE}")
    looks_like_json = body[:64].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[")
    if media_type.endswith(("/json", "+json")) or (
        media_type in _UNDECLARED_TYPES and looks_like_json
    ):
        return _from_document(parse_json(body, settings.max_nesting), settings)
    if media_type in _NDJSON_TYPES:
        return _from_lines(body, options, settings)
    if media_type in _TABLE_NAMES or media_type in _UNDECLARED_TYPES:
        return _from_table(body, _TABLE_NAMES.get(media_type, "body.csv"), options, settings)
    raise Refusal(
        415,
        f"cannot read {brief(media_type)}: send application/json, text/csv or {_NDJSON_TYPES[0]}",
    )


def _from_document(document: Any, settings: Settings) -> Samples:
    if type(document) is dict and document.keys() == {"samples"}:
        if type(document["samples"]) is not list or not document["samples"]:
            raise InputError('"samples" must be a list of at least one sample')
        return _from_items(document["samples"], settings)
    return _from_items([document], settings)


def _from_lines(body: bytes, options: ReadOptions | None, settings: Settings) -> Samples:
    """Each line is a sample as in a JSON body, or else a flat record, as in a table."""
    check_size(body.strip().count(b"\n") + 1, 1, settings)
    if b'"values"' not in body.lstrip().partition(b"\n")[0]:
        return _from_table(body, "body.ndjson", options, settings)
    items = []
    for number, line in enumerate(body.splitlines(), 1):
        try:
            if line.strip(b"\xef\xbb\xbf \t"):
                items.append(parse_json(line, settings.max_nesting))
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    return _from_items(items, settings)


def _from_table(body: bytes, name: str, options: ReadOptions | None, settings: Settings) -> Samples:
    table = read_table(body, options, name=name, max_bytes=settings.max_body_bytes, text_only=True)
    check_size(len(table), len(table.columns), settings)
    names, times = table.columns if table.has_header else None, table.time_values()
    left_out = table.text_columns, table.time_column
    return Samples(table.values, names, times, None, table.notes, *left_out)


def _from_items(items: list[Any], settings: Settings) -> Samples:
    check_size(len(items), 1, settings)
    if len(items) > 1 and (plain := _from_plain_items(items, settings)):
        return plain
    rows, times = [], []
    for index, item in enumerate(items):
        if type(item) is not dict or "values" not in item or not item.keys() <= _SAMPLE_FIELDS:
            found = f"the fields {brief(list(item))}" if type(item) is dict else brief(item)
            raise InputError(f"sample {index} has {found}: {_SHAPE}")
        rows.append(_checked_values(item["values"], index))
        times.append(check_time(item.get("time"), index))
    any_times = times if times.count(None) < len(times) else None
    named = [row for row in rows if type(row) is dict]
    if not named:
        for index, row in enumerate(rows):
            if len(row) != len(rows[0]):
                raise InputError(f"sample {index} has {len(row)} values, sample 0 {len(rows[0])}")
        check_size(len(rows), len(rows[0]), settings)
        return Samples(np.array(rows, dtype=float), None, any_times)
    names = list(dict.fromkeys(chain.from_iterable(named)))
    check_size(len(rows), len(names), settings)
    unnamed = {index: row for index, row in enumerate(rows) if type(row) is list}
    table = np.full((len(rows), len(names)), np.nan)
    for index, row in enumerate(rows):
        if index not in unnamed:
            table[index] = list(map(row.get, names))
    return Samples(table, names, any_times, unnamed)


def _from_plain_items(items: list[Any], settings: Settings) -> Samples | None:
    """The usual large request, checked in bulk: lists of as many numbers, all or none timed."""
    try:
        rows = list(map(itemgetter("values"), items))
        sizes = set(map(len, items))
        times = list(map(itemgetter("time"), items)) if sizes != {1} else None
    except (KeyError, TypeError):
        return None
    if max(sizes) > 2 or set(map(type, rows)) != {list} or len(set(map(len, rows))) > 1:
        return None
    check_size(len(rows), len(rows[0]), settings)
    try:
        packed = b"".join(starmap(struct.Struct(f"{len(rows[0])}d").pack, rows))
    except struct.error:
        return None
    values = np.frombuffer(packed).reshape(len(rows), len(rows[0]))
    # struct takes true and false for numbers.
    if ((values == 0) | (values == 1)).any() and bool in set(map(type, chain.from_iterable(rows))):
        return None
    times = times and [check_time(time, index) for index, time in enumerate(times)]
    return Samples(values, None, times if times and times.count(None) < len(times) else None)


def _checked_values(values: Any, index: int) -> Any:
    if type(values) not in (list, dict):
        raise InputError(f'sample {index}: "values" must be a list, or an object by node name')
    cells = values.values() if type(values) is dict else values
    if not set(map(type, cells)) <= _CELL_TYPES:
        places = values.items() if type(values) is dict else enumerate(values)
        place, cell = next((p, c) for p, c in places if type(c) not in _CELL_TYPES)
        raise InputError(
            f"sample {index}: value {brief(place)} is {brief(cell)}, not a number "
            "(or null, for a missing one)"
        )
    return values


def check_time(time: Any, index: int) -> Time:
    if type(time) in _CELL_TYPES or (type(time) is str and len(time) <= MAX_TIME_LENGTH):
        return time
    raise InputError(
        f'sample {index}: "time" must be a number, or text of at most {MAX_TIME_LENGTH} characters'
    )
