"""What the online models accept."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from driftgraph.data.arrays import MAX_VALUE, Matrix, as_matrix, check_names, describe_first
from driftgraph.data.dates import date_of
from driftgraph.data.frames import split_times
from driftgraph.data.indexes import is_instance
from driftgraph.data.order import order_of
from driftgraph.data.times import newest_first, read_times
from driftgraph.errors import InputError, ParameterError, TooLargeError
from driftgraph.online.baseline.context import matching
from driftgraph.options import MAX_CONTEXT
from driftgraph.parameters import brief
from driftgraph.prepare.codes import CODES, POSSIBLE, SAYS, is_code
from driftgraph.prepare.transforms import LOGARITHMIC, check_transformable

MAX_NODES = 2000
# The numbers that stand for modes in words begin here.
FIRST_WORD = 2**32


def check_nodes(nodes: Sequence[object]) -> list[str]:
    if len(nodes) > MAX_NODES:
        raise TooLargeError(
            f"{len(nodes):,} variables are over the limit of {MAX_NODES:,}; "
            "the data must have a row per sample and a column per variable"
        )
    return check_names(nodes)


def check_roles(nodes: list[str], params: dict[str, Any]) -> None:
    """The mode and the context must be among the nodes, unless they may still join."""
    mode, context = params["mode"], params["context"] or ()
    if (count := len(matching(context, nodes))) > MAX_CONTEXT:
        raise ParameterError(f"context matches {count} variables, and the limit is {MAX_CONTEXT}")
    if nodes and params["new_nodes"] != "add":
        unknown = [("mode", mode)] * (mode is not None and mode not in nodes)
        unknown += [("context", each) for each in context if not matching([each], nodes)]
        if unknown:
            role, name = unknown[0]
            raise ParameterError(f"{role} {brief(name)} is none of the variables, {brief(nodes)}")


def mode_number(word: str) -> float:
    """The number that stands for a mode in words, wherever it is read."""
    return float(zlib.crc32(word.strip().casefold().encode(errors="replace")) + FIRST_WORD)


def number_words(X: Any, mode: str | None) -> tuple[Any, dict[float, str]]:
    """A frame or a dict with numbers in place of its mode's words, and the words by number."""
    polars, pandas = (is_instance(X, name, "DataFrame") for name in ("polars", "pandas"))
    row = is_instance(X, "pandas", "Series")
    if mode is None or not (polars or pandas or row or isinstance(X, Mapping)) or mode not in X:
        return X, {}
    cells = np.array(X[mode], dtype=object)
    numbers = {w: mode_number(w) for w in dict.fromkeys(cells.flat) if isinstance(w, str)}
    if not numbers:
        return X, {}
    column = np.array([numbers.get(c, np.nan) for c in cells.flat]).reshape(cells.shape)[()]
    if polars:
        X = X.with_columns(**{mode: column})
    else:
        X = X.copy() if pandas or row else dict(X)
        X[mode] = column
    return X, {number: word for word, number in reversed(numbers.items())}


def is_plain_sample(X: Any, transform: str | None, d: int) -> bool:
    """Whether `X` is one complete float sample that every check would pass: a quick way in."""
    return (
        type(X) is np.ndarray
        and X.dtype == np.float64
        and X.shape in ((d,), (1, d))
        and d > 0
        and float(np.vdot(X, X)) < MAX_VALUE**2
        and (transform not in LOGARITHMIC or np.count_nonzero(X > 0) == d)
    )


class Batch(NamedTuple):
    """The rows of one call, oldest first. `times` are in seconds."""

    values: Matrix
    names: list[str] | None
    times: Matrix | None


def read_batch(X: Any, times: Any, *, whole: bool, after: float = np.nan) -> Batch:
    """The `whole` stream, or a part of it that follows a sample at the time `after`."""
    X, dates = split_times(X)
    values, names = as_matrix(X, allow_sample=not whole)
    if times is None:  # One row of a frame has its time as its name.
        named = type(getattr(X, "name", None)).__name__ in ("Timestamp", "Period")
        times = X.name if named else dates
    if (clock := read_times(X, times, len(values))) is None:
        return Batch(values, names, None)
    # A part is too short to show that a clock which fell once runs over times it has passed.
    fell_once = not whole and np.count_nonzero(np.diff(clock.values) < 0) == 1
    set_back = fell_once and not newest_first(clock.values, after)
    if set_back or (order := order_of(clock)) == "keep":
        return Batch(values, names, clock.values)
    rows = np.argsort(clock.values, kind="stable") if order == "sort" else slice(None, None, -1)
    return Batch(values[rows], names, clock.values[rows])


def loose_seconds(times: Sequence[str | float | None] | None) -> Matrix | None:
    """Numbers as they are, and text as seconds since 1970, or NaN if it is no date."""
    if not times:
        return None
    return np.array([date_of(time) if isinstance(time, str) else time for time in times], float)


def check_samples(
    values: Matrix, transform: str | None, nodes: Sequence[str] | None, missing_codes: Any = None
) -> None:
    """Refuse the rows if any value could not be taken in. NaN is fine: it means missing."""
    if transform in LOGARITHMIC and missing_codes is not None and (values <= 0).any():
        codes = (
            CODES[SAYS > POSSIBLE] if isinstance(missing_codes, str) else np.ravel(missing_codes)
        )
        for code in codes[codes <= 0]:
            values = np.where(is_code(values, code), np.nan, values)
    check_transformable(values, transform, nodes)
    if np.vdot(values, values) <= MAX_VALUE:  # One call clears the usual sample.
        return
    huge = np.isinf(values) if transform in LOGARITHMIC else np.abs(values) > MAX_VALUE
    if not np.count_nonzero(huge):
        return
    place, value = describe_first(huge, nodes), values[huge][0]
    if np.isinf(value):
        raise InputError(f"{place} is infinite; mark it as missing instead")
    raise InputError(
        f"{place} is {value:g}, too large to have a variance (the limit is ±{MAX_VALUE:g}); "
        "rescale it, or mark it as missing"
    )
