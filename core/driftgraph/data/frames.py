"""The times and the subjects that a frame holds beside its variables."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from driftgraph.data.indexes import is_instance, row_index
from driftgraph.data.labels import Ordered
from driftgraph.data.times import holds_dates

_CALENDAR = re.compile(r"(year|quarter|month|week|day|hour|minute|second|date)s?", re.I)
_COUNTER = re.compile(r"t|.*(time|step|trial|visit|wave|beep|period|frame|row|seq).*", re.I)
DAY = re.compile(r"(study)?[ _.]?day[ _.]?(no|nr|num|number)?", re.I)
_FEWEST_ROWS = 2


def split_times(X: Any) -> tuple[Any, Any]:
    """A frame without its only column of dates, and that column. Otherwise `X` and None."""
    if is_instance(X, "polars", "DataFrame"):
        found = [c for c in X.get_columns() if not c.dtype.is_numeric() and holds_dates(c)]
        return (X.drop(found[0].name), found[0]) if len(found) == 1 else (X, None)
    if is_instance(X, "pandas", "DataFrame") and X.columns.is_unique:
        found = [n for n, dtype in X.dtypes.items() if dtype.kind in "MO" and holds_dates(X[n])]
        return (X.drop(columns=found), X[found[0]]) if len(found) == 1 else (X, None)
    return X, None


def split_index(X: Any) -> tuple[Any, Any]:
    """The subjects and the times in an index of several levels. Either may be None.

    A level of dates is the time, and the others name the subject. Without dates, the rows are
    counted by the levels with a name such as "day" or "trial", or else by the last numbers.
    """
    index = row_index(X)
    if getattr(index, "nlevels", 1) < 2 or not len(index):
        return None, None
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    dated = [k for k, level in enumerate(levels) if holds_dates(level)]
    named = [
        k
        for k, name in enumerate(map(str, index.names))
        if _CALENDAR.fullmatch(name) or _COUNTER.fullmatch(name)
    ]
    numeric = [k for k, level in enumerate(levels) if level.dtype.kind in "iuf"]
    counters = sorted({*dated, *named}) or numeric[-1:] or [len(levels) - 1]
    lone = len(counters) == 1 and (dated or set(named) & set(numeric))
    times = levels[counters[0]] if lone and not levels[counters[0]].hasnans else None
    if len(counters) == len(levels):
        return None, times
    if counters[0] in numeric and DAY.fullmatch(str(index.names[counters[0]])):
        times = None if levels[counters[0]].hasnans else levels[counters[0]]  # As in a diary.
    subjects, found = index.droplevel(counters).factorize(use_na_sentinel=False)
    names = found.tolist() if found.dtype.kind in "iu" else list(map(str, found))
    labelled = Ordered(np.array(names, dtype=object)[subjects], names)
    return labelled if np.median(np.bincount(subjects)) >= _FEWEST_ROWS else None, times
