"""A table as a file format gives it, before its cells mean anything."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError, TooLargeError

# The rows that say what each column is, and the lines searched for the table's start.
HEAD_ROWS = 200
HEAD_LINES = 500
TRACK_TAKES_MORE = "`driftgraph track` takes any number of lines of text that need no reshaping"
MAX_COLUMNS = 20_000

T = TypeVar("T")

# A list or tuple of text, numbers and None; a float or datetime64 array; or a polars text Series.
Column = Any


class RawRows(NamedTuple):
    """Consecutive rows, held by column, and the place of each in the file."""

    columns: Sequence[Column]
    lines: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Sequence[tuple[int, Sequence[Any]]], width: int) -> RawRows:
        columns = list(zip(*[row for _, row in rows], strict=True)) if rows else [()] * width
        return cls(columns, np.array([line for line, _ in rows], dtype=np.int64))


class Wanted(NamedTuple):
    """What lets a format parse numbers itself. `decimal` gives the mark, if it is known by now."""

    numeric: Sequence[int]
    labels: Sequence[int]
    decimal: Callable[[], str | None]


@dataclass
class RawTable:
    """`names` has "" for a column without one. `blocks` starts again at the head's first row."""

    names: list[str]
    head: RawRows
    blocks: Callable[[Wanted], Iterable[RawRows]]
    notes: list[str] = field(default_factory=list)
    line_word: str = "line"
    delimiter: str | None = None
    utc_columns: Sequence[int] = ()
    # What typed formats say of a column: its time zone, that it is in seconds, its categories.
    zones: dict[int, str] = field(default_factory=dict)
    durations: Sequence[int] = ()
    orders: dict[str, list[Any]] = field(default_factory=dict)
    # Those that were joined. The last column then names each row's.
    sheets: list[str] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return any(self.names)


class BadCell(Exception):
    """Why a cell cannot be read. Whoever knows the line and the column turns it into an error."""

    def __init__(self, reason: str, row: int = 0) -> None:
        super().__init__(reason)
        self.reason, self.row = reason, row


class Reread(InputError):
    """A late row shows that earlier ones were read wrongly. A pipe cannot start again."""


@dataclass
class Choice(Generic[T]):
    """One of two readings. Until a cell settles it, the usual one is used, on probation."""

    usual: T
    value: T | None
    remedy: str
    evidence: str = ""
    # The error to give if nothing settles it.
    doubt: str = ""
    used: bool = False

    @property
    def current(self) -> T:
        return self.usual if self.value is None else self.value

    def settle(self, value: T, evidence: str) -> None:
        self.value, self.evidence, self.doubt = value, evidence, ""
        if self.used and value != self.usual:
            raise Reread(f"{evidence} contradicts how the earlier rows were read: {self.remedy}")


def as_list(column: Column) -> Sequence[Any]:
    if isinstance(column, list | tuple):
        return column
    return column.tolist() if isinstance(column, np.ndarray) else column.to_list()


def is_series(column: Column) -> bool:
    return not isinstance(column, list | tuple | np.ndarray)


def text_of(cell: Any) -> str:
    """A cell as it would stand in a text file."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


@contextmanager
def refusing(errors: Any, message: Callable[[str], str]) -> Iterator[None]:
    """Turn a Rust library's errors, and its panics, whose class cannot be imported, into ours."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, errors) or type(error).__name__ == "PanicException":
            raise InputError(message(str(error)[:200])) from None
        raise


@contextmanager
def naming(place: str | None) -> Iterator[None]:
    """Say in errors which file or sheet is meant."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",) if place else error.args
        raise


def check_size(size: float, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise TooLargeError(
            f"unpacked, the table is over the limit of {max_bytes:,} bytes. Use a part of it; "
            f"{TRACK_TAKES_MORE}"
        )


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise TooLargeError(
            f"the table has {width:,} columns, over the limit of {MAX_COLUMNS:,}; each row "
            f"should be a sample, and each column a variable"
        )
