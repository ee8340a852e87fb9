"""An alert, and whether there can be one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from driftgraph.graph import Edge

MAX_CHANGES = 100
MAX_EDGES = 10
MAX_NODES = 5
_MAX_UNWATCHED = 100


@dataclass(frozen=True)
class Change:
    """An alert. `edges` and `nodes` are the most responsible, in falling order.

    `seq` counts the samples seen by then, `since` estimates the first sample of the change, and
    `score` is in standard deviations above the stream's usual level. An edge's weight here is how
    far its partial correlation has moved, from its entry in `before` to that in `after`.
    Alerts that were stored in version 1 have no `since`, `before` or `after`.
    `incident` is the id of its incident, and None in alerts of versions 1 and 2.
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
    incident: int | None = None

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


@dataclass(frozen=True)
class AlertStatus:
    """Whether a stream can raise alerts now, and if not, the `reason`.

    `kinds` are those that are armed, and `unwatched` says of each node that is not watched why.
    """

    armed: bool
    reason: str | None = None
    kinds: tuple[str, ...] = ()
    unwatched: dict[str, str] = field(default_factory=dict)

    @property
    def summary(self) -> str:
        if not self.armed:
            return f"Alerts are not armed: {self.reason}."
        named = [f"{node} ({why})" for node, why in list(self.unwatched.items())[:MAX_NODES]]
        if more := len(self.unwatched) - len(named):
            named.append(f"{more} more")
        return f"Alerts are armed{', except for ' if named else ''}{', '.join(named)}."

    def to_dict(self) -> dict[str, Any]:
        some = dict(list(self.unwatched.items())[:_MAX_UNWATCHED])
        return vars(self) | {"kinds": list(self.kinds), "unwatched": some, "summary": self.summary}
