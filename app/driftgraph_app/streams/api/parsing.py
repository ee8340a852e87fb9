"""A request's body as rows of numbers. Nothing here depends on the stream's state."""

import re
import struct
from contextlib import suppress
from itertools import chain, starmap
from operator import itemgetter
from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph.data.arrays import check_names
from driftgraph.parameters import brief
from driftgraph_app.http.bodies import parse_json
from driftgraph_app.refusal import Refusal
from driftgraph_app.settings import Settings
from driftgraph_app.streams.modes import with_mode
from driftgraph_app.streams.runtime.samples import Samples, check_size
from driftgraph_app.streams.storage.records import Matrix
from driftgraph_app.tables import ReadOptions, Table, read_table
from driftgraph_app.times import Time

MAX_TIME_LENGTH = 64

_CELL_TYPES = {float, int, type(None)}
_SAMPLE_FIELDS = {"values", "time"}
_LIST_FIELDS = {"samples"}, {"samples", "names"}
_TABLE_NAMES = {"text/csv": "body.csv", "text/tab-separated-values": "body.tsv"}
_NDJSON_TYPES = ("application/x-ndjson", "application/ndjson", "application/jsonl")
# curl -d sends the form type unless told otherwise, and fetch() sends text/plain.
_UNDECLARED_TYPES = ("", "application/x-www-form-urlencoded", "text/plain")
_SHAPE = 'send {"values": [...] or {name: value}, "time": optional}, or {"samples": [those]}'
_METRIC_COMMENT = re.compile(
    rb"^# TYPE [\w:]+ (counter|gauge|histogram|summary|untyped|unknown|info|stateset)\s*$", re.M
)
_METRIC_LINE = re.compile(
    rb"(?!(?:na|nan|null|none|inf)\s)([a-z_:][\w:]*)(?:\s*(\{.*\})\s*|\s+)"
    rb"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|inf|nan)(?:\s+\d{10}[\d.]*)?",
    re.I,
)


def parse_samples(
    body: bytes, media_type: str, options: ReadOptions | None, settings: Settings
) -> Samples:
    if not body or body.isspace():
        raise InputError(f"the body is empty: {_SHAPE}")
    if media_type.endswith(("/json", "+json")) or (
        media_type in _UNDECLARED_TYPES
        and body[:64].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[")
    ):
        return _from_document(parse_json(body, settings.max_nesting), settings)
    if media_type in _NDJSON_TYPES:
        return _from_lines(body, options, settings)
    if media_type == "application/openmetrics-text" or _is_exposition(body):
        raise InputError(
            "this is Prometheus's text format, not a table of samples. Let Prometheus scrape it, "
            "and run `driftgraph follow prometheus URL --query PROMQL --stream NAME`"
        )
    if media_type in _TABLE_NAMES or media_type in _UNDECLARED_TYPES:
        return _from_table(body, _TABLE_NAMES.get(media_type, "body.csv"), options, settings)
    raise Refusal(
        415,
        f"cannot read {brief(media_type)}: send application/json, text/csv or {_NDJSON_TYPES[0]}",
    )


def _is_exposition(body: bytes) -> bool:
    """By a TYPE comment, or by first lines that each give another series and its value."""
    head = body[:8192].removeprefix(b"\xef\xbb\xbf")
    if _METRIC_COMMENT.search(head):
        return True
    lines = [line.strip() for line in head.splitlines()[: -1 if len(body) > 8192 else None]]
    series = set()
    for line in [line for line in lines if line and not line.startswith(b"#")][:20]:
        match = _METRIC_LINE.fullmatch(line)
        if not match or (not match[2] and match.groups() in series):
            return False
        series.add(match.groups())
    return bool(series)


def _from_document(document: Any, settings: Settings) -> Samples:
    if type(document) is dict and document.keys() in _LIST_FIELDS:
        if type(document["samples"]) is not list or not document["samples"]:
            raise InputError('"samples" must be a list of at least one sample')
        samples = _from_items(document["samples"], settings)
        return _named(samples, document["names"]) if "names" in document else samples
    return _plain_sample(document, settings) or _from_items([document], settings)


def _plain_sample(item: Any, settings: Settings) -> Samples | None:
    """The usual body, for less than a list of one would cost. None if anything is amiss."""
    if type(item) is not dict or not item.keys() <= _SAMPLE_FIELDS:
        return None
    values, names = item.get("values"), None
    if type(values) is dict:
        values, names = list(values.values()), list(values)
    if type(values) is not list or not _CELL_TYPES.issuperset(map(type, values)):
        return None
    check_size(1, len(values), settings)
    times = _times([item]) if "time" in item else None
    return Samples(np.fromiter(values, float, len(values))[None], names, times)


def _named(samples: Samples, names: Any) -> Samples:
    """Names given once, for rows that are lists."""
    if type(names) is not list or any(type(name) is not str for name in names):
        raise InputError('"names" must be a list of text')
    if samples.names is not None or samples.rows.shape[1] != len(names):
        raise InputError(f'with these "names", each sample needs a list of {len(names)} values')
    return samples._replace(names=check_names(names))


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
    return _of_table(table, settings)


def _of_table(table: Table, settings: Settings) -> Samples:
    check_size(len(table), len(table.columns), settings)
    names, times = table.columns if table.has_header else None, table.time_values()
    left_out = table.text_columns, table.time_column
    samples = Samples(table.values, names, times, None, table.notes, *left_out, ordered=True)
    if not table.text_columns:
        return samples
    return samples._replace(with_mode=lambda mode: _of_table(with_mode(table, mode), settings))


def _from_items(items: list[Any], settings: Settings) -> Samples:
    """Checks run over all samples at once. The culprit is looked for only when one fails."""
    check_size(len(items), 1, settings)
    try:
        rows, fields = list(map(itemgetter("values"), items)), set().union(*items)
    except (KeyError, TypeError):
        raise _misshapen(items) from None
    if not fields <= _SAMPLE_FIELDS:
        raise _misshapen(items)
    times = _times(items) if "time" in fields else None
    if set(map(type, rows)) == {list}:
        return Samples(_by_position(rows, settings), None, times)
    _check_cells(rows)
    names = list(dict.fromkeys(chain.from_iterable(row for row in rows if type(row) is dict)))
    check_size(len(rows), len(names), settings)
    table, unnamed = np.full((len(rows), len(names)), np.nan), {}
    for index, row in enumerate(rows):
        if type(row) is list:
            unnamed[index] = row
        else:
            table[index] = list(map(row.get, names))
    return Samples(table, names, times, unnamed)


def _misshapen(items: list[Any]) -> InputError:
    index, item = next(
        (index, item)
        for index, item in enumerate(items)
        if type(item) is not dict or "values" not in item or not item.keys() <= _SAMPLE_FIELDS
    )
    found = f"the fields {brief(list(item))}" if type(item) is dict else brief(item)
    return InputError(f"sample {index} has {found}: {_SHAPE}")


def _by_position(rows: list[list[Any]], settings: Settings) -> Matrix:
    width, values = len(rows[0]), None
    check_size(len(rows), width, settings)
    if len(rows) > 1:
        if len(set(map(len, rows))) > 1:
            index = next(index for index, row in enumerate(rows) if len(row) != width)
            raise InputError(f"sample {index} has {len(rows[index])} values, sample 0 {width}")
        # Quicker than NumPy, and takes only numbers, and true and false as 1 and 0.
        with suppress(struct.error):
            packed = b"".join(starmap(struct.Struct(f"{width}d").pack, rows))
            values = np.frombuffer(packed).reshape(len(rows), width)
    doubtful = values is None or ((values == 0) | (values == 1)).any()
    if doubtful and not _CELL_TYPES.issuperset(map(type, chain.from_iterable(rows))):
        _check_cells(rows)
    return np.array(rows, dtype=float) if values is None else values


def _check_cells(rows: list[Any]) -> None:
    for index, row in enumerate(rows):
        if type(row) not in (list, dict):
            raise InputError(f'sample {index}: "values" must be a list, or an object by node name')
        if not _CELL_TYPES.issuperset(map(type, row.values() if type(row) is dict else row)):
            places = row.items() if type(row) is dict else enumerate(row)
            place, cell = next((p, c) for p, c in places if type(c) not in _CELL_TYPES)
            raise InputError(
                f"sample {index}: value {brief(place)} is {brief(cell)}, not a number "
                "(or null, for a missing one)"
            )


def _times(items: list[dict[str, Any]]) -> list[Time] | None:
    times = [item.get("time") for item in items]
    for index, time in enumerate(times):
        if len(time) > MAX_TIME_LENGTH if type(time) is str else type(time) not in _CELL_TYPES:
            raise InputError(
                f'sample {index}: "time" must be a number, or text of at most '
                f"{MAX_TIME_LENGTH} characters"
            )
    return times if times.count(None) < len(times) else None
