"""Where nodes join and expire among a request's rows.

It is decided once and then logged, so replicas and replays never have to agree on it.
"""

import numpy as np

from driftgraph import TooLargeError
from driftgraph.online.nodes import EXPIRE_EVERY, by_name, newcomers
from driftgraph.parameters import brief
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.storage.records import Matrix, NodeChange, TimedRows

# Each one copies the model's state.
MAX_NODE_CHANGES = 1000


def may_expire(replica: Replica, count: int) -> bool:
    """Whether any node can be due within `count` more samples."""
    limit = replica.params["expire_after"]
    until_last_check = count - (replica.position.seq + count) % EXPIRE_EVERY
    return bool(limit and replica.model.silence_.max(initial=0) + until_last_check >= limit)


def with_node_changes(
    replica: Replica, block: TimedRows, names: list[str], max_nodes: int
) -> list[TimedRows | NodeChange]:
    """The rows in stretches, between which nodes join and expire as they do in the library."""
    values, nodes, seq = block.rows, replica.stream.nodes, replica.position.seq
    limit = replica.params["expire_after"] or np.inf
    silence = dict(zip(nodes, replica.model.silence_.tolist(), strict=True))
    parts: list[TimedRows | NodeChange] = []
    start = done = changes = 0

    def close_stretch() -> None:
        nonlocal start
        if start < done:
            rows, times = block.part(start, done)
            parts.append(TimedRows(by_name(rows, names, nodes), times))
        start = done

    def change(added: list[str], removed: list[str]) -> None:
        nonlocal nodes, changes
        close_stretch()
        parts.append(entry := NodeChange(added, removed))
        nodes, changes = entry.applied_to(nodes), changes + 1
        _check_limits(nodes, changes, max_nodes)
        silence.update(dict.fromkeys(added, 0.0))

    def expire(due: float) -> None:
        # A stream keeps its last nodes: its rows would have no width.
        if 0 < len(gone := [node for node in nodes if silence[node] >= due]) < len(nodes):
            change([], gone)

    # A replica that did not know of the latest samples may have let a check pass.
    expire(limit + seq % EXPIRE_EVERY)
    while done < len(values):
        ahead = values[done : done + EXPIRE_EVERY - (seq + done) % EXPIRE_EVERY]
        joining, count = newcomers(ahead, names, nodes)
        if joining or not nodes:
            change(joining or names, [])
        if limit < np.inf:
            quiet, rows = _rows_since_last_value(by_name(ahead[:count], names, nodes))
            for node, since in zip(nodes, quiet, strict=True):
                silence[node] = since + silence[node] * (since == rows)
        done += count
        if (seq + done) % EXPIRE_EVERY == 0:
            expire(limit)
    close_stretch()
    return parts


def _rows_since_last_value(values: Matrix) -> tuple[list[int], int]:
    """For each column, and the rows that count: one without any value does not."""
    missing = np.isnan(values[~np.isnan(values).all(axis=1)])
    return np.logical_and.accumulate(missing[::-1]).sum(axis=0).tolist(), len(missing)


def _check_limits(nodes: list[str], changes: int, max_nodes: int) -> None:
    if len(nodes) > max_nodes:
        raise TooLargeError(
            f"with {brief(nodes[-1])} the stream would have {len(nodes):,} nodes, over the limit "
            f"of {max_nodes} (DRIFTGRAPH_MAX_NODES): PATCH remove_nodes, or set expire_after"
        )
    if changes > MAX_NODE_CHANGES:
        raise TooLargeError(
            f"nodes would join or expire over {MAX_NODE_CHANGES:,} times within this request: "
            "send its rows in parts"
        )
