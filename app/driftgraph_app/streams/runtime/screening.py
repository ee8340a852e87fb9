"""Before rows with times are appended: put oldest first, and without those that are stored."""

import time

import numpy as np
from numpy.typing import NDArray

from driftgraph import InputError
from driftgraph.online.samples import read_batch
from driftgraph_app.settings import Settings
from driftgraph_app.streams import overlap
from driftgraph_app.streams.overlap import Doubt, IfUnsure, Rows
from driftgraph_app.streams.runtime.history import HistoryReader
from driftgraph_app.streams.runtime.replicas.cache import Cache
from driftgraph_app.streams.runtime.replicas.replica import compute
from driftgraph_app.streams.runtime.retained import Digested, RetainedDigests
from driftgraph_app.streams.runtime.samples import Samples
from driftgraph_app.streams.storage.records import Reading
from driftgraph_app.streams.storage.store import Store
from driftgraph_app.times import SMALL_ROWS, Mask, Seconds, clock_of, is_near

_ROW_S = 2e-6


class Screen:
    def __init__(
        self, store: Store, cache: Cache, history: HistoryReader, settings: Settings
    ) -> None:
        self._cache, self._settings = cache, settings
        self.digests = RetainedDigests(store, history)

    async def new_rows(
        self, stream_id: str, samples: Samples, if_unsure: IfUnsure
    ) -> tuple[Samples, Reading]:
        """The samples to append, and the reading on the stream's last one."""
        last, latest, nodes, params = await self._cache.get(stream_id).read(
            lambda replica: (replica.last, replica.latest, replica.stream.nodes, replica.params)
        )
        expected_s = len(samples.rows) * _ROW_S
        seconds, dated = await compute(expected_s, clock_of, samples.times)
        last_second, latest = clock_of([last.time, latest])[0]
        order = np.arange(len(seconds))
        if not samples.ordered and not np.isnan(seconds).any():
            order = await compute(expected_s, _order, seconds, dated, last_second)
        moved = (np.diff(order) < 0).any()
        turned = (np.diff(order) < 0).all()
        if (seconds <= latest).any():
            new = samples.newcomers(nodes) if params["new_nodes"] == "add" else []
            values = samples.checked(nodes, params, self._settings, new)[order]
            held = await self.digests.read(stream_id)
            rows = await compute(expected_s, Rows.of, values, nodes + new, seconds[order])
            expected_s += len(held.rows.digests) * _ROW_S / 20
            stored, doubts = await compute(expected_s, _judged, rows, held, dated, turned)
            for unsure, cause in doubts:
                if if_unsure == "refuse":
                    first = (samples.times or [])[order[unsure.argmax()]]
                    raise InputError(
                        f"cannot tell whether {unsure.sum():,} rows from the time {first!r} on are "
                        f"new to stream {stream_id!r}, as {cause}. Nothing was stored: add "
                        "?if_unsure=skip or ?if_unsure=send"
                    )
                stored |= unsure & (if_unsure == "skip")
            order = order[~stored]
        return samples.take(order) if moved or len(order) < len(seconds) else samples, last


def _order(seconds: Seconds, dated: bool, after: float) -> NDArray[np.intp]:
    """As the library orders rows with these times."""
    rows = np.arange(len(seconds))
    if not (np.diff(seconds) < 0).any():
        return rows
    times = (seconds * 1e6).round().astype("M8[us]") if dated else seconds
    batch = read_batch(rows[:, None], times, whole=False, after=after)
    return batch.values[:, 0].astype(np.intp)


def _judged(rows: Rows, held: Digested, dated: bool, turned: bool) -> tuple[Mask, list[Doubt]]:
    stored = overlap.stored_among(rows, held.rows)
    small = len(stored) <= SMALL_ROWS
    # A live feed goes on, whatever its clock has done.
    if small or stored.all() or (not stored.any() and is_near(rows.seconds, time.time())):
        return stored, []
    doubts = overlap.doubts_about(rows, stored, held.rows, dated=dated, trimmed=held.trimmed)
    if turned and not stored.any() and not overlap.follows(rows.seconds, held.rows).any():
        doubts.append(Doubt(~stored, "it has later ones, and pages must come oldest first"))
    return stored, doubts
