"""JSON that lists labelled series of [time, "value"] pairs, as Prometheus answers a range query."""

import re
from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph_app.tables.align import spread
from driftgraph_app.tables.formats.grid import open_columns
from driftgraph_app.tables.options import ReadOptions
from driftgraph_app.tables.raw import RawTable, check_size, check_width

_LABELS = re.compile(rb'"metric"\s*:\s*\{')
_PAIRS = re.compile(rb'"values"\s*:\s*\[\s*\[')


def starts_series(start: bytes) -> bool:
    return bool(_LABELS.search(start) and _PAIRS.search(start))


def open_series(document: Any, options: ReadOptions, max_bytes: int) -> RawTable:
    for key in ("data", "result"):
        document = document.get(key, document) if isinstance(document, dict) else document
    try:
        names = _names([series["metric"] for series in document])
        pairs = [np.array(series["values"], dtype=float).reshape(-1, 2) for series in document]
        seconds, cells = np.concatenate(pairs).T
        if not (np.abs(seconds) < 1e11).all():
            raise ValueError
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            'each series in the JSON needs a "metric" with its labels, and "values" with pairs of '
            "seconds since 1970 and a number"
        ) from None
    check_width(len(names))
    seconds, rows = np.unique(seconds, return_inverse=True)
    check_size(8 * len(seconds) * len(names), max_bytes)
    values = spread(rows, np.repeat(range(len(names)), list(map(len, pairs))), cells, len(names))
    columns = [np.round(seconds * 1e6).astype("M8[us]"), *values.T]
    table = open_columns(
        ["time", *names], len(seconds), lambda at: [c[at] for c in columns], options
    )
    table.utc_columns = [0]
    return table


def _names(metrics: list[dict[str, Any]]) -> list[str]:
    keys = sorted({key for metric in metrics for key in metric} - {"__name__"})
    telling = [key for key in keys if any(m.get(key) != metrics[0].get(key) for m in metrics)]
    names = []
    for metric in metrics:
        labels = ",".join(f'{key}="{metric[key]}"' for key in telling if key in metric)
        names.append(metric.get("__name__", "") + (f"{{{labels}}}" if labels else ""))
    return names
