"""An alert."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from driftgraph.graph import Edge

MAX_CHANGES = 100
MAX_EDGES = 10
MAX_NODES = 5


@dataclass(frozen=True)
class Change:
    """An alert. `edges` and `nodes` are the most responsible, in falling order.

    `seq` counts the samples seen by then, `since` estimates the first sample of the change, and
    `score` is in standard deviations above the stream's usual level. An edge's weight here is how
    far its partial correlation has moved, from its entry in `before` to that in `after`.
    The older detector gives no `since`, `before` or `after`.
    """

    seq: int
    score: float
    edges: list[Edge]
    nodes: list[str]
    kind: str = "edge"
    since: int | None = None
    summary: str = ""
    before: list[float] = field(default_factory=list)
    after: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.summary:
            where = f", most around {', '.join(self.nodes[:3])}" if self.nodes else ""
            summary = f"The dependencies changed shortly before sample {self.seq}{where}."
            object.__setattr__(self, "summary", summary)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the later fields."""
        vars(self).update(vars(Change(**state)))

    def to_dict(self) -> dict[str, Any]:
        lists = {name: list(value) for name, value in vars(self).items() if isinstance(value, list)}
        return vars(self) | lists | {"edges": [edge._asdict() for edge in self.edges]}
