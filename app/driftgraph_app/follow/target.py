"""The stream that a follower fills. Its last row is all that a follower remembers."""

import time
from typing import Any

import numpy as np

from driftgraph import DriftgraphError, InputError, TooLargeError
from driftgraph.data.arrays import MAX_VALUE
from driftgraph.parameters import brief
from driftgraph.prepare.transforms import LOGARITHMIC
from driftgraph_app.client import Client, ServiceError, StreamInfo
from driftgraph_app.follow.source import Notes
from driftgraph_app.follow.times import as_moment, as_text
from driftgraph_app.tables.align import Aligned

NEW_STREAM_PARAMS: dict[str, Any] = {}

_MOST_BYTES = 4 * 2**20
# Rows times d squared: a request takes the service well under a second.
_MOST_WORK = 20_000_000


class Moved(DriftgraphError):
    """The stream no longer ends where it did."""


class Target:
    def __init__(
        self, client: Client, stream: str, model: str | None, params: dict[str, Any]
    ) -> None:
        self._client, self._model, self._params = client, model, params
        self._most_rows = 2000
        self._notes = Notes()
        self.stream = stream
        self.seq = self.edges = self.rows_sent = 0
        self.last_time = ""

    def check_settings(self) -> None:
        """The service refuses if the stream has other settings than those asked for."""
        if self._look():
            self._client.create_stream(self.stream, self._model, params=self._params or None)

    def locate(self) -> float | None:
        """The time of the stream's last row, if it has one."""
        self.seq = 0
        if not self._look() or not (rows := self._client.history(self.stream, limit=1)):
            return None
        if (moment := as_moment(rows[0].time)) is None:
            raise InputError(
                f"the last row of stream {self.stream!r} has no date and time to go on from: "
                "name a new stream"
            )
        self.seq, self.edges, self.last_time = rows[0].seq, rows[0].edges, str(rows[0].time)
        if moment.timestamp() > time.time() + 60:
            self._notes.once(f"The stream ends in the future: no row until {self.last_time}.")
        return moment.timestamp()

    def append(self, block: Aligned) -> None:
        """Post the rows that have a value, right after the row that `locate` found."""
        info = self._confirmed(block.names)
        block = self._without_newcomers(block, info.nodes)
        values = self._usable(block, info.params.get("transform"))
        filled = ~np.isnan(values).all(axis=1)
        values, times = values[filled], block.times[filled]
        row_bytes = 64 + sum(len(name.encode()) + 32 for name in block.names)
        fitting = min(_MOST_BYTES // row_bytes, _MOST_WORK // max(1, len(info.nodes)) ** 2)
        while len(values):
            size = max(1, min(self._most_rows, fitting, len(values)))
            try:
                self._post(info, Aligned(times[:size], block.names, values[:size]))
            except ServiceError as error:
                if error.status != 413:
                    raise
                if size == 1:
                    raise TooLargeError(error.detail) from None
                self._most_rows = size // 2
            else:
                values, times = values[size:], times[size:]

    def _look(self) -> StreamInfo | None:
        try:
            return self._client.stream(self.stream)
        except ServiceError as error:
            if error.status == 404:
                return None
            raise

    def _confirmed(self, names: list[str]) -> StreamInfo:
        """The stream, made if need be. It may have changed while the source was answering."""
        info = self._look()
        if info is None and not self.seq:
            params = NEW_STREAM_PARAMS | self._params
            try:
                info = self._client.create_stream(self.stream, self._model, names, params)
            except ServiceError as error:
                if error.status == 413:
                    raise TooLargeError(error.detail) from None
                raise Moved if error.status == 409 else error from None
        if info is None or info.seq != self.seq:
            raise Moved
        return info

    def _without_newcomers(self, block: Aligned, nodes: list[str]) -> Aligned:
        known = np.isin(block.names, nodes or block.names)
        names = np.array(block.names, dtype=object)
        if new := names[~known].tolist():
            self._notes.once(
                f"{brief(new)} left out, as a stream's nodes are fixed when it is made. "
                "Follow into a new stream to include them."
            )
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
        # A stream without nodes takes them from its first request, so that one names them all.
        present = np.flatnonzero(~np.isnan(part.values).all(axis=0) | (not info.nodes))
        times = [as_text(each) for each in part.times.tolist()]
        try:
            receipt = self._client.send(
                self.stream,
                part.values[:, present],
                names=[part.names[column] for column in present],
                times=times,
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
