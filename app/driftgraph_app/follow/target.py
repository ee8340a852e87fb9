"""The stream that a follower fills. Its last row is all that a follower remembers."""

import time
from collections import deque
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np

from driftgraph import DriftgraphError, InputError, TooLargeError
from driftgraph.data.arrays import MAX_VALUE
from driftgraph.data.durations import parse_duration
from driftgraph.data.order import steady
from driftgraph.data.times import dates_of
from driftgraph.parameters import brief
from driftgraph.prepare.transforms import LOGARITHMIC
from driftgraph_app.client import Client, ServiceError, StreamInfo
from driftgraph_app.follow.source import Notes
from driftgraph_app.tables.align import Aligned
from driftgraph_app.times import LIVE_S, as_text

# A node expires after this long a silence, counted in steps, but no fewer than these.
_EXPIRE_S, _EXPIRE_STEPS = 3600, 240
# The service looks for silent nodes this often. Importing its constant would load the compiler.
_CHECK_ROWS = 50
_END_ROWS = 20
_MOST_BYTES = 4 * 2**20
# Rows times d squared: a request takes the service well under a second.
_MOST_WORK = 20_000_000


class Moved(DriftgraphError):
    """The stream no longer ends where it did."""


class Target:
    def __init__(
        self,
        client: Client,
        stream: str,
        model: str | None,
        params: dict[str, Any],
        step_s: float,
        *,
        lasting: bool = False,
        pages: bool = True,
    ) -> None:
        """A `lasting` one has the stream expect its rows. Unless it `pages`, all are history."""
        self._lasting, self._pages, self._expected_s = lasting and pages, pages, 0.0
        self._times: deque[float] = deque(maxlen=_END_ROWS)
        self._client, self._model, self._params = client, model, params
        self._expire_after = max(_EXPIRE_STEPS, round(_EXPIRE_S / step_s))
        self._step_s, self._most_rows = step_s, 2000
        # Rows in a row with values only of series that were left out.
        self._unheard = 0
        self._live_from = 0.0
        self._notes = Notes()
        self.stream = stream
        self.seq = self.edges = self.rows_sent = self._late = 0
        self.last_time = ""

    def check_settings(self) -> None:
        """The service refuses if the stream has other settings than those asked for."""
        if info := self._look():
            self._client.create_stream(self.stream, self._model, params=self._params or None)
            self._expect_rows(info)

    def _expect_rows(self, info: StreamInfo) -> None:
        """At each step, or as often as the source has values. A longer time that is set stays."""
        usual_s = np.median(np.diff(self._times)) if len(self._times) > 3 else 0
        every_s = self._step_s * max(1, round(usual_s / self._step_s))
        if self._lasting and every_s > self._expected_s:
            given = info.expect_every
            if not given or parse_duration(given, "expect_every").seconds < every_s:
                self._client.expect_every(self.stream, round(every_s, 3))
            self._expected_s = every_s

    def locate(self) -> float | None:
        """The time of the stream's last row that is neither late nor stray, if it has rows."""
        self.seq = 0
        if not self._look() or not (rows := self._client.history(self.stream, limit=_END_ROWS)):
            return None
        dates = dates_of([row.time for row in rows])
        if not len(placed := np.flatnonzero(steady(dates))):
            raise InputError(
                f"the last rows of stream {self.stream!r} have no date and time to go on from: "
                "name a new stream"
            )
        self.seq, self.edges = rows[-1].seq, rows[-1].edges
        self.last_time, end = str(rows[placed[-1]].time), float(dates[placed[-1]])
        if end > time.time() + 60:
            self._notes.once(f"The stream ends in the future: no row until {self.last_time}.")
        return end

    def append(self, block: Aligned) -> None:
        """Post the rows that have a value, right after the row that `locate` found."""
        info = self._confirmed(block)
        self._times += block.times[np.isfinite(block.values).any(axis=1)][-_END_ROWS:].tolist()
        self._expect_rows(info)
        if "new_nodes" not in self._params and info.params["new_nodes"] != "add":
            self._client.set_params(self.stream, new_nodes="add")
        rest = Aligned(block.times, block.names, self._usable(block, info.params["transform"]))
        row_bytes = 64 + 25 * len(block.names)
        width = len({*info.nodes, *block.names})
        size = max(1, min(_MOST_BYTES // row_bytes, _MOST_WORK // max(1, width) ** 2))
        closed = self._params.get("new_nodes") == "error"
        # A backfill or a backlog is history, even where it goes in small requests.
        self._live_from = time.time() - LIVE_S - 2 * self._step_s if len(block.times) > 1 else 0
        while len(rest.times):
            old = int(np.sum(rest.times < self._live_from))
            count = min(size, self._most_rows, old or len(rest.times))
            part = Aligned(rest.times[:count], rest.names, rest.values[:count])
            try:
                self._post(info, self._known(part, "new_nodes is error") if closed else part)
            except ServiceError as error:
                full = "DRIFTGRAPH_MAX_NODES" in error.detail
                if error.status != 413:
                    raise
                if count > (_CHECK_ROWS if full and self.seq else 1):
                    size = count // 2
                    self._most_rows = self._most_rows if full else size
                    continue
                if not (full and self.seq):
                    raise TooLargeError(error.detail) from None
                self._post_to_full(info, part)
            rest = Aligned(rest.times[count:], rest.names, rest.values[count:])

    def report_late(self, total: int) -> None:
        """A follower has no metrics of its own. A count that is refused must not stop the rows."""
        count, self._late = total - self._late, total
        if count:
            with suppress(ServiceError):
                self._client.report_late(self.stream, count)

    def _look(self) -> StreamInfo | None:
        try:
            return self._client.stream(self.stream)
        except ServiceError as error:
            if error.status == 404:
                return None
            raise

    def _confirmed(self, block: Aligned | None = None) -> StreamInfo:
        """The stream, made if need be. It may have changed while the source was answering."""
        info = self._look()
        if info is None and not self.seq and block:
            self._expected_s = 0.0
            params: dict[str, Any] = {"new_nodes": "add"} | self._params
            names = block.names
            if params["new_nodes"] == "add":
                params.setdefault("expire_after", self._expire_after)
                # The others join with their first values.
                present = np.isfinite(block.values)
                names = list(compress(names, present[present.any(axis=1).argmax()]))
            try:
                info = self._client.create_stream(self.stream, self._model, names, params)
            except ServiceError as error:
                if error.status == 413:
                    raise TooLargeError(error.detail) from None
                raise Moved if error.status == 409 else error from None
        if info is None or info.seq != self.seq:
            raise Moved
        return info

    def _post_to_full(self, info: StreamInfo, part: Aligned) -> None:
        """Only values make silent nodes expire, so those that the stream can take must go on."""
        known = self._known(part, "the stream is full until some nodes expire")
        self._post(info, known)
        self._unheard = self._unheard + len(part.times) if np.isnan(known.values).all() else 0
        if self._unheard >= _CHECK_ROWS and info.params["expire_after"]:
            self._unheard = 0
            self._client.remove_nodes(self.stream, self._confirmed().nodes[1:])

    def _known(self, block: Aligned, reason: str) -> Aligned:
        """Without the series that the stream cannot take."""
        known = np.isin(block.names, self._confirmed().nodes or block.names)
        names = np.array(block.names, dtype=object)
        if new := names[~known].tolist():
            self._notes.once(f"{brief(new)} left out, as {reason}.")
        return Aligned(block.times, names[known].tolist(), block.values[:, known])

    def _usable(self, block: Aligned, transform: str | None) -> Any:
        """One value that the model cannot take must not hold up every later row."""
        faults = {"infinite or too large": np.abs(block.values) > MAX_VALUE}
        if transform in LOGARITHMIC:
            faults["without a logarithm"] = block.values <= 0
        values = block.values.copy()
        for fault, bad in faults.items():
            if bad.any():
                name = block.names[bad.any(axis=0).argmax()]
                self._notes.once(f"Values {fault} count as missing, as in {name}.", fault)
                values[bad] = np.nan
        return values

    def _post(self, info: StreamInfo, part: Aligned) -> None:
        missing = np.isnan(part.values)
        present, filled = np.flatnonzero(~missing.all(axis=0)), ~missing.all(axis=1)
        if not (times := [as_text(each) for each in part.times[filled].tolist()]):
            return
        try:
            receipt = self._client.send(
                self.stream,
                part.values[np.ix_(filled, present)],
                names=[part.names[column] for column in present],
                times=times,
                history=True if part.times[0] < self._live_from or not self._pages else None,
                as_is=True,
                # One request can follow each row, be it from a twin or from a killed follower.
                idempotency_key=f"follow {info.created} {self.seq}",
            )
        except ServiceError as error:
            if error.status == 422 and ((now := self._look()) is None or now.seq != self.seq):
                raise Moved from None
            raise
        self.rows_sent += len(times)
        if receipt.seq != self.seq + len(times):
            raise Moved
        self.seq, self.edges, self.last_time = receipt.seq, receipt.edges, times[-1]
