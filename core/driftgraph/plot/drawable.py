"""What the figures need of a graph. `Graph.plot` calls on them, so they cannot import it."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from driftgraph.numerics import Array


@runtime_checkable
class Drawable(Protocol):
    nodes: list[str]
    adjacency: Array

    def threshold(self, min_weight: float) -> Drawable: ...
