"""Where the baseline stops and resumes learning among a request's rows.

Like a change of nodes, it is decided once and then logged.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

import numpy as np

from driftgraph import InputError
from driftgraph.data.times import dates_of
from driftgraph_app.streams.events import MAX_EVENTS, Window
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.storage.records import Control, NodeChange, TimedRows
from driftgraph_app.streams.storage.store import Append


def with_holds(replica: Replica, append: Append) -> Append:
    """Nothing is learned from a node's rows that are in one of its quiet windows."""
    windows, nodes, seq = replica.windows, replica.stream.nodes, replica.position.seq
    held: list[str] | None = replica.model.held_nodes_
    parts: list[TimedRows | NodeChange | Control] = []
    for part in append.parts:
        if not isinstance(part, TimedRows):
            nodes = part.applied_to(nodes) if isinstance(part, NodeChange) else nodes
            parts.append(part)
            continue
        for rows, active in _stretches(part, seq, windows):
            if (wanted := [n for n in nodes if any(each.names(n) for each in active)]) != held:
                parts.append(Control("hold", held := wanted))
            parts.append(rows)
        seq += len(part.rows)
    # A window of seqs depends on how many samples come first.
    exact = any(not each.dated and each.end >= replica.position.seq for each in windows)
    return append._replace(parts=parts, leeway=0 if exact else append.leeway)


def _stretches(
    block: TimedRows, after: int, windows: Sequence[Window]
) -> Iterator[tuple[TimedRows, list[Window]]]:
    """Rows that are in the same windows. Those without a date are of now."""
    seqs = after + 1 + np.arange(len(block.rows))
    dates = np.nan_to_num(dates_of(block.times or [None] * len(seqs)), nan=time.time())
    inside = np.zeros((len(seqs), len(windows)), bool)
    for column, window in enumerate(windows):
        places = dates if window.dated else seqs
        inside[:, column] = (window.start <= places) & (places <= window.end)
    changes = np.flatnonzero((inside[1:] != inside[:-1]).any(axis=1)) + 1
    if len(changes) > 2 * MAX_EVENTS:
        raise InputError("these rows go in and out of quiet windows too often: send them in order")
    for start, stop in pairwise([0, *changes.tolist(), len(seqs)]):
        yield block.part(start, stop), list(compress(windows, inside[start]))
