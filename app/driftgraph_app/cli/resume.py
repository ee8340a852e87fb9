"""Which of a file's rows a stream already has, for `send`."""

from __future__ import annotations

import hashlib
import secrets
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from driftgraph import InputError
from driftgraph_app.cli.output import counted
from driftgraph_app.streams import overlap
from driftgraph_app.streams.overlap import RUN_CHANGES, Doubt, IfUnsure, Rows
from driftgraph_app.tables import Table
from driftgraph_app.tables.spool import Spool
from driftgraph_app.tables.table import concatenate
from driftgraph_app.times import SMALL_ROWS, Mask, Seconds, clock_of

# A file is compared with the stream in parts of so many values.
_MOST_VALUES = 8_000_000
_POWERS = {2**k for k in range(48)}


def seconds_of(table: Table) -> Seconds | None:
    """As the service reads the times that `send` gives it."""
    if table.times is None:
        return None
    return table.seconds() if table.times.dtype.kind == "M" else clock_of(table.times.tolist())[0]


def is_dated(table: Table) -> bool:
    times = table.times
    return times is not None and (times.dtype.kind == "M" or clock_of(times[-3:].tolist())[1])


class Bookmark:
    """Digests of a file's first 1, 2, 4, … rows, and of all those so far.

    The service stores it with the rows and keeps it for longer than it retains them.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._hash = names, hashlib.sha256()
        self._name = f"{time.time_ns() // 10**6:012x}{secrets.token_hex(4)}"
        self.digests: dict[int, str] = {}
        self.rows = 0

    def copy(self) -> Bookmark:
        other = Bookmark(self._names)
        other._name, other._hash = self._name, self._hash.copy()
        other.digests = {rows: text for rows, text in self.digests.items() if rows in _POWERS}
        other.rows = self.rows
        return other

    def add(self, block: Table, stops: Collection[int] = ()) -> overlap.Digests:
        """Gives the rows' own digests. `stops` are more lengths to take a digest at."""
        keys = Rows.of(block.values, self._names, seconds_of(block)).keys()
        start, end = self.rows, self.rows + len(block)
        for stop in sorted(rows for rows in {*_POWERS, *stops, end} if start < rows <= end):
            self._hash.update(keys[self.rows - start : stop - start].astype("<u8").tobytes())
            self.digests[stop], self.rows = self._hash.hexdigest()[:16], stop
        return keys

    def __str__(self) -> str:
        return ",".join([self._name, *(f"{rows}:{text}" for rows, text in self.digests.items())])

    @staticmethod
    def parse(text: str) -> dict[int, str]:
        pairs = (pair.partition(":") for pair in text.split(",")[1:])
        return {int(rows): digest for rows, _, digest in pairs if rows.isdecimal()}


class Sieve:
    """Finds the rows that are known to be stored: by a bookmark, or among the retained samples."""

    def __init__(
        self,
        stream: str,
        digests: dict[str, Any],
        names: Sequence[str],
        resume: bool,
        if_unsure: IfUnsure,
    ) -> None:
        self._stream, self._names, self._resume, self._if_unsure = stream, names, resume, if_unsure
        seconds = np.array(digests["seconds"], dtype=float)
        self._held = Rows(np.array(digests["digests"], dtype=np.uint64), seconds)
        self._trimmed = len(seconds) < digests["seq"]
        self._bookmarks = list(filter(None, map(Bookmark.parse, digests["bookmarks"])))
        # How many of the next rows a bookmark vouches for, and whether its own file went further.
        self._vouched, self._parted = 0, False
        self.skipped = self.unsure = 0

    def sift(self, blocks: Iterator[Table], *, piped: bool) -> Iterator[tuple[Table, Mask]]:
        """The table in parts, each with the rows to leave out."""
        group: list[Table] = []
        for block in self._past_bookmarks(blocks, piped):
            group.append(block)
            if piped or sum(each.values.size for each in group) >= _MOST_VALUES:
                yield self._judged(concatenate(group), piped)
                group = []
        if group:
            yield self._judged(concatenate(group), piped)

    def _past_bookmarks(self, blocks: Iterator[Table], piped: bool) -> Iterator[Table]:
        """The same rows, held back until it is known how many of them a bookmark vouches for."""
        own, pending, spool = Bookmark(self._names), self._bookmarks, None
        changed: list[int] = []
        last: list[Table] = []
        with tempfile.TemporaryFile() as file:
            for block in blocks:
                keys = own.add(block, {rows for other in pending for rows in other})
                later = np.flatnonzero(keys[1:] != keys[:-1])[:RUN_CHANGES]
                changed += (own.rows - len(keys) + later + 2).tolist()
                pending = [other for other in pending if self._agrees(own, other, changed, block)]
                # A live pipe's rows must not wait.
                if not pending or (piped and len(block) <= SMALL_ROWS):
                    last = [block]
                    break
                spool = spool or Spool(file, block)
                spool.add(block)
            yield from chain(spool.tables("keep") if spool else (), last)
        yield from blocks

    def _agrees(
        self, own: Bookmark, other: dict[int, str], changed: list[int], block: Table
    ) -> bool:
        """Takes note of what `other` vouches for, and says whether it may vouch for more."""
        for rows, digest in sorted(other.items()):
            if own.digests.get(rows) != digest:
                return rows > own.rows
            whole = rows == max(other)
            # A few rows may be alike by chance, and one without a time is no file.
            changes = sum(row <= rows for row in changed[:RUN_CHANGES])
            a_file = changes or rows > SMALL_ROWS or block.times is not None or self._resume
            known = changes == RUN_CHANGES or (whole and a_file)
            if known and (rows, whole) > (self._vouched, not self._parted):
                self._vouched, self._parted = rows, not whole
        return False

    def _judged(self, table: Table, piped: bool) -> tuple[Table, Mask]:
        rows = Rows.of(table.values, self._names, seconds_of(table))
        retained = overlap.stored_among(rows, self._held)
        stored = retained | (np.arange(len(table)) < self._vouched)
        self._vouched = max(0, self._vouched - len(table))
        self.skipped += int(stored.sum())
        live = piped and len(table) <= SMALL_ROWS and not self._resume
        for unsure, cause in [] if live else self._doubts(table, rows, stored, retained):
            unsure = unsure & ~stored
            if unsure.any() and self._if_unsure == "refuse":
                raise InputError(
                    f"cannot tell whether {counted(int(unsure.sum()), 'row')} from "
                    f"{table.place(int(unsure.argmax()))} on are new to stream {self._stream!r}, "
                    f"as {cause}. Name another stream, or add --if-unsure skip or --if-unsure send"
                )
            if self._if_unsure == "skip":
                self.unsure += int(unsure.sum())
                stored |= unsure
        # Whatever follows goes on from these rows.
        if not stored.all():
            self._resume = False
        self._parted &= not retained.any() and bool(stored.all())
        return table, stored

    def _doubts(self, table: Table, rows: Rows, stored: Mask, retained: Mask) -> list[Doubt]:
        dated = is_dated(table)
        found = overlap.doubts_about(rows, stored, self._held, dated=dated, trimmed=self._trimmed)
        if self._parted and self._trimmed and not (dated or retained.any()):
            found.append(Doubt(~stored, "it no longer retains a file that began in the same way"))
        if self._resume:
            later = overlap.follows(rows.seconds, self._held)
            if self.skipped:
                later |= ~np.logical_or.accumulate(stored[::-1])[::-1]
            found.append(Doubt(~later, "they do not go on from its end, which --resume asks for"))
        return found
