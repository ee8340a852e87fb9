"""JSON and NDJSON: records, rows or columns, as pandas, polars and the service write them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import orjson

from driftgraph import InputError
from driftgraph.data.dates import match_date
from driftgraph.parameters import brief
from driftgraph_app.tables.findings import Findings
from driftgraph_app.tables.formats.delimited import without_footer
from driftgraph_app.tables.formats.grid import Rows, in_parts, open_grid, without_last
from driftgraph_app.tables.formats.lines import Piece
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import (
    HEAD_ROWS,
    RawRows,
    RawTable,
    Reread,
    check_size,
    check_width,
)

_WRAPPERS = ("samples", "data", "rows", "records", "results", "items", "values")
_NAME_LISTS = ("columns", "labels", "names", "header", "headers", "fields", "column_names", "meta")
_SHAPES = "a list of records, a list of rows, or an object with a list for each column"

Items = list[tuple[int, Any]]


def starts_lines(start: bytes) -> bool:
    """Whether the first line is a whole row, as in NDJSON."""
    try:
        first = loads(re.split(rb"[\r\n]", start.lstrip(), maxsplit=1)[0], 1)
    except InputError:
        return False
    if b"\n" not in start.strip() and (_chart_columns(first) or _inner_table(first)):
        return False
    if isinstance(first, list):
        return not any(isinstance(cell, list | dict) for cell in first)
    cells = _flat(first).values()
    return any(not isinstance(cell, list | dict) for cell in cells) and not _wrapped(first)


def open_lines(
    pieces: Iterator[Piece], options: ReadOptions, findings: Findings, notes: list[str]
) -> RawTable:
    if options.skip_footer:
        pieces = without_footer(pieces, options.skip_footer)
    table = _open_items(_batches(pieces), options, "line", findings.late_keys)
    notes += table.notes
    table.notes = notes
    return table


def _batches(pieces: Iterable[Piece]) -> Iterator[Items]:
    for piece in pieces:
        items, size = [], 0
        for number, line in enumerate(piece.data.split(b"\n"), piece.first):
            if line.strip():
                items.append((number, loads(line, number)))
                size += len(line)
            if size > 2**20:
                yield items
                items, size = [], 0
        if items:
            yield items


def loads(data: bytes, first_line: int) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        failure: json.JSONDecodeError = error
    # Python writes NaN for a missing value, which strict JSON has no word for.
    if re.search(rb"NaN|Infinity", data) and not re.search(rb"\\u[dD][89a-fA-F]", data):
        try:
            return json.loads(data)
        except json.JSONDecodeError as error:
            failure = error
        except (ValueError, RecursionError):
            pass
    raise InputError(
        f"line {first_line + failure.lineno - 1} is not valid JSON: {failure.msg}, at character "
        f"{failure.colno}"
    )


def open_document(document: Any, options: ReadOptions, max_bytes: int) -> RawTable:
    document = _chart_columns(document) or _inner_table(document) or document
    if isinstance(document, dict) and isinstance(inner := document.get("data"), dict):
        document = inner if _wrapped(inner) else document
    names = None
    if isinstance(document, dict):
        names, document = _rows_of_object(document)
    if not isinstance(document, list):
        raise InputError(f"the JSON is not a table: it should be {_SHAPES}")
    items: Items = list(enumerate(document, 1))
    if names is None:
        keys = {key for item in document if isinstance(item, dict) for key in _flat(item)}
        check_size(len(keys) * len(items), max_bytes)
        kept = items[: len(items) - options.skip_footer]
        return _open_items(iter([kept]), options, "record", [])
    rows = without_last([(n, _row(item, n, "record")) for n, item in items], options.skip_footer)
    for number, row in rows:
        if len(row) != len(names):
            raise InputError(f"record {number} has {len(row)} values for {len(names)} columns")
    return _table([str(name).strip() for name in names], iter([rows]), "record")


def _wrapped(document: dict[str, Any]) -> str | None:
    """The key under which an object keeps its list of rows."""
    keys = [
        key
        for key, value in document.items()
        if isinstance(value, list) and value and isinstance(value[0], list | dict)
    ]
    return next((key for key in keys if key in _WRAPPERS or len(keys) == 1), None)


def _chart_columns(document: Any) -> dict[str, Any] | None:
    """Where `labels` go with the lists in `data`, or run along them as a chart's axis does."""
    with suppress(LookupError, TypeError, ValueError):
        labels = document["labels"]
        if "datasets" in document:
            return {"": labels} | {each["label"]: each["data"] for each in document["datasets"]}
        if isinstance(data := document["data"], dict):
            return {"": labels} | data
        if "columns" not in document and len(set(labels)) == len(data) != len(data[0]):
            if match_date(labels[0]):
                return {"data": [[at, *row] for at, row in zip(labels, data, strict=True)]}
            return dict(zip(labels, data, strict=True)) if len(data) < len(data[0]) else None
    return None


def _inner_table(node: Any, depth: int = 4) -> dict[str, Any] | None:
    """The one object with rows and their names, or a list for each column, however wrapped."""
    node = node[0] if isinstance(node, list) and len(node) == 1 else node
    if not (depth and isinstance(node, dict)):
        return None
    if (key := _wrapped(node)) and _names_for(node, node[key][0]):
        return node
    lengths = {len(value) if isinstance(value, list) else 0 for value in node.values()}
    if not key and len(node) > 2 and len(lengths) == 1 and min(lengths) > 1:
        return node
    found = list(filter(None, (_inner_table(value, depth - 1) for value in node.values())))
    return found[0] if len(found) == 1 else None


def _names_for(document: dict[str, Any], cells: Any) -> tuple[str, list[Any]] | None:
    """The first list with a name for each cell, and its key."""
    for key in _NAME_LISTS if isinstance(cells, list) else ():
        names = document.get(key)
        if isinstance(names, list) and (len(names) == len(cells) or key == "columns"):
            return key, [n.get("name", n.get("text")) if isinstance(n, dict) else n for n in names]
    return None


def _rows_of_object(document: dict[str, Any]) -> tuple[list[Any] | None, Any]:
    if key := _wrapped(document):
        rows = document[key]
        if not (
            all(isinstance(row, list) for row in rows) and (found := _names_for(document, rows[0]))
        ):
            return None, rows
        names = found[1]
        for field, name in (("labels", "label"), ("times", "time"), ("index", "")):
            extra = None if field == found[0] else document.get(field)
            if isinstance(extra, list) and len(extra) == len(rows):
                names, rows = [name, *names], [[a, *b] for a, b in zip(extra, rows, strict=True)]
        return names, rows
    columns = list(document.values())
    if columns and all(isinstance(column, list) for column in columns):
        for name, column in document.items():
            if len(column) != len(columns[0]):
                raise InputError(
                    f"column {brief(name)} has {len(column)} values, but the first has "
                    f"{len(columns[0])}"
                )
        return list(document), [list(row) for row in zip(*columns, strict=True)]
    if not (columns and all(isinstance(column, dict) for column in columns)):
        return None, None
    # pandas keys the cells by column and then by row, or the other way round.
    inner = list(columns[0])
    if any(column.keys() != columns[0].keys() for column in columns):
        raise InputError(f"the JSON's objects have different keys: it should be {_SHAPES}")
    if _are_row_keys(document) and (not _are_row_keys(inner) or len(document) > len(inner)):
        return ["", *inner], [[key, *map(row.get, inner)] for key, row in document.items()]
    return ["", *document], [[key, *(column[key] for column in columns)] for key in inner]


def _are_row_keys(keys: Iterable[str]) -> bool:
    return all(key.lstrip("-").isdecimal() or match_date(key) for key in keys)


def _open_items(
    batches: Iterator[Items], options: ReadOptions, word: str, late_keys: list[str]
) -> RawTable:
    first = next(batches, [])
    batches = chain([first], batches)
    if not (first and isinstance(first[0][1], dict)):
        rows = ([(n, _row(item, n, word)) for n, item in items] for items in batches)
        return open_grid(rows, options, word)
    found = chain.from_iterable(_record(item, n, word) for n, item in first)
    keys = list(dict.fromkeys(chain(found, late_keys)))
    check_width(len(keys))
    known = set(keys)

    def rows_of(items: Items) -> Rows:
        records = [(n, _record(item, n, word)) for n, item in items]
        if new := [
            (n, key) for n, r in records if not r.keys() <= known for key in r if key not in known
        ]:
            late_keys.extend(dict.fromkeys(key for _, key in new))
            raise Reread(
                f"{word} {new[0][0]} has the field {brief(new[0][1])}, which the first records "
                f"lack; give it in the first record, as null if need be"
            )
        return [(n, _row(list(map(r.get, keys)), n, word)) for n, r in records if r]

    names = [key.strip() for key in keys]
    if "values" in first[0][1] and isinstance(first[0][1]["values"], list):
        # Samples by position have no names, whatever the time is called.
        names = ["" if key[:1] == "\0" or key == "time" else key for key in keys]
    return _table(names, map(rows_of, in_parts(batches, len(keys))), word)


def _record(item: Any, number: int, word: str) -> dict[str, Any]:
    if not isinstance(item, dict):
        raise InputError(f"{word} {number} is {brief(item)}, not an object like the first")
    return _flat(item)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A sample as the service takes it, {"time": ..., "values": ...}, as a flat record."""
    values = record.get("values")
    if not isinstance(values, list | dict) or not record.keys() <= {"values", "time"}:
        return record
    named = values if isinstance(values, dict) else {f"\0{j}": v for j, v in enumerate(values)}
    return {"time": record["time"], **named} if "time" in record else named


def _row(item: Any, number: int, word: str) -> Sequence[Any]:
    if not isinstance(item, list):
        raise InputError(
            f"{word} {number} is {brief(item)}, not a row: the JSON should be {_SHAPES}"
        )
    if {list, dict}.isdisjoint(map(type, item)):
        return item
    return ["(nested JSON)" if isinstance(cell, list | dict) else cell for cell in item]


def _table(names: list[str], batches: Iterator[Rows], word: str) -> RawTable:
    check_width(len(names))
    first = next(batches, [])
    if not (names and first):
        raise InputError("the table is empty")
    blocks = (RawRows.of(rows, len(names)) for rows in chain([first], batches))
    head = RawRows.of(first[:HEAD_ROWS], len(names))
    return RawTable(names, head, lambda _: blocks, line_word=word)
