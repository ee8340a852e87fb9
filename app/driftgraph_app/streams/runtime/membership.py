"""Where nodes join and expire among a request's rows.

It is decided once and then logged, so replicas and replays never have to agree on it.
"""

import numpy as np

from driftgraph import TooLargeError
from driftgraph.online.membership import stretches
from driftgraph.online.nodes import EXPIRE_EVERY, by_name
from driftgraph.parameters import brief
from driftgraph_app.streams.runtime.replicas.replica import Replica
from driftgraph_app.streams.storage.records import Matrix, NodeChange, TimedRows

# Each one copies the model's state.
MAX_NODE_CHANGES = 1000


def leeway(replica: Replica, values: Matrix) -> int | None:
    """How many samples may come before these without a node falling due among them.

    Negative if one may be due as it is, and None if nodes never expire.
    """
    if not (limit := replica.params["expire_after"]):
        return None
    # The columns after the stream's own are newcomers.
    longest, silence = np.isnan(values).sum(axis=0), replica.model.silence_
    longest[: len(silence)] += silence.astype(int)
    to_check = EXPIRE_EVERY - replica.position.seq % EXPIRE_EVERY - len(values)
    return int(max(limit - longest.max(), to_check)) - 1


def with_node_changes(
    replica: Replica, block: TimedRows, names: list[str], max_nodes: int
) -> list[TimedRows | NodeChange]:
    """The rows in stretches, between which nodes join and expire."""
    values, nodes, limit = block.rows, replica.stream.nodes, replica.params["expire_after"]
    # The rows are logged before the model has them, so their silences are counted here.
    silence = dict(zip(nodes, replica.model.silence_.tolist(), strict=True))
    plan = stretches(
        values,
        names,
        nodes or names * bool(np.isnan(values[0]).all()),  # A row needs a width.
        replica.position.seq,
        limit,
        lambda: np.array(list(silence.values())),
    )
    parts: list[TimedRows | NodeChange] = []
    start = changes = 0

    def close_stretch(stop: int) -> None:
        if start < stop:
            rows, times = block.part(start, stop)
            parts.append(TimedRows(by_name(rows, names, nodes), times))

    for now, span in plan:
        if now != nodes:
            close_stretch(span.start)
            added, gone = [node for node in now if node not in silence], set(nodes).difference(now)
            parts.append(NodeChange(added, [node for node in nodes if node in gone]))
            nodes, start, changes = now, span.start, changes + 1
            _check_limits(nodes, changes, max_nodes)
            silence = {node: silence.get(node, 0.0) for node in nodes}
        if limit:
            quiet, rows = _rows_since_last_value(by_name(values[span], names, nodes))
            for node, since in zip(nodes, quiet, strict=True):
                silence[node] = since + silence[node] * (since == rows)
    close_stretch(len(values))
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
