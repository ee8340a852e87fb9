"""Which of a file's rows a stream already has, for `send`."""

from __future__ import annotations

from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

from driftgraph import InputError
from driftgraph_app.cli import output
from driftgraph_app.cli.output import counted
from driftgraph_app.follow.times import as_moment

if TYPE_CHECKING:
    from driftgraph_app.client import Client, StreamInfo
    from driftgraph_app.tables import Table

_MOST_READ = 10_000


class StreamEnd:
    """Rows are matched by their times, or else by counting from the file's first."""

    def __init__(self, client: Client, info: StreamInfo, in_file_order: bool) -> None:
        self._id, self._seq, self._in_file_order = info.id, info.seq, in_file_order
        times = [row.time for row in client.history(info.id, limit=_MOST_READ)]
        self._final = times[-1] if times else None
        self._last = next((time for time in reversed(times) if time is not None), None)
        # Rows may share the last time, or follow it without one.
        self._ties = 0
        for count, time in enumerate(reversed(times), 1):
            if time is not None and time != self._last:
                break
            self._ties = self._ties if time is None else count
        self._countless = self._ties == len(times) < info.seq
        self._reached = self._warned = False
        self.skipped = 0

    def warn_of_overlap(self, block: Table) -> None:
        last = self._comparable(block)
        if last is not None and not self._warned and (old := block.times <= last).any():
            self._warned = True
            place = block.place(old.argmax())
            output.say(
                f"Warning: The stream already reaches {self._last}, and {place} is not later. "
                "Such rows are added again; --resume sends only the later ones."
            )

    def rest_of(self, block: Table) -> Table:
        timeless = block.times is None and self._last is None
        new = self._by_count(block) if timeless or self._in_file_order else self._by_time(block)
        self.skipped += len(block) - int(new.sum())
        return block.take(new)

    def _by_count(self, block: Table) -> Any:
        left = self._seq - self.skipped
        if not self.skipped:
            output.say(
                f"Note: Without times in order, the stream's {counted(self._seq, 'sample')} are "
                "taken to be the file's first rows."
            )
        times = block.take(slice(left - 1, left)).time_values() if left else None
        too_short = block.total_rows is not None and block.total_rows < self._seq
        if too_short or (times and times[0] != self._final):
            raise InputError(f"--resume: the file does not begin with the rows of {self._id!r}")
        return np.arange(len(block)) >= left

    def _by_time(self, block: Table) -> Any:
        last, times = self._comparable(block), block.times
        if last is None or times is None:
            raise InputError(
                f"--resume cannot match the file's times with those of {self._id!r}, whose last is "
                f"{self._last!r}. Check --time-column, or send without --resume"
            )
        reached = np.logical_or.accumulate(times >= last) | self._reached
        self._reached = bool(reached[-1:].any()) or self._reached
        new = reached & ~(times < last)
        for row in np.flatnonzero(new)[: self._ties]:
            if times[row] > last:
                self._ties = 0
                break
            if self._countless:
                raise InputError(f"--resume: too many rows of {self._id!r} share its last time")
            new[row] = False
            self._ties -= 1
        return new

    def _comparable(self, block: Table) -> Any:
        """The stream's last time as one of the block's, or None if they are of different kinds."""
        if block.times is None:
            return None
        if block.times.dtype.kind != "M":
            return None if isinstance(self._last, str) else self._last
        moment = as_moment(self._last)
        return moment and np.datetime64(moment.astimezone(UTC).replace(tzinfo=None))
