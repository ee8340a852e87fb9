"""The rule by which nodes join and expire, for a model and for the service's log alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from driftgraph.numerics import Array
from driftgraph.online.nodes import EXPIRE_EVERY, newcomers


def stretches(
    values: Array,
    names: list[str],
    nodes: list[str],
    seen: int,
    expire_after: int | None,
    silence: Callable[[], Array],
) -> Iterator[tuple[list[str], slice]]:
    """The nodes for each stretch of rows. One in which nodes expire has no rows.

    `silence` is asked for that of each node after the last stretch that was given.
    """
    done = 0
    while done < len(values):
        to_check = EXPIRE_EVERY - (seen + done) % EXPIRE_EVERY
        ahead = values[done : done + to_check if expire_after else None]
        joining, count = newcomers(ahead, names, nodes)
        nodes, done = nodes + joining, done + count
        yield nodes, slice(done - count, done)
        if expire_after and count == to_check:
            heard = [n for n, rows in zip(nodes, silence(), strict=True) if rows < expire_after]
            # A stream keeps its last nodes: its rows would have no width.
            if 0 < len(heard) < len(nodes):
                nodes = heard
                yield nodes, slice(done, done)
