"""What the policy asks of a monitor, and the words that monitors tell their findings in."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.online.baseline.rarity import Rarity
from driftgraph.online.baseline.shifts import NO_EDGE, Shift
from driftgraph.online.baseline.signals import Signals
from driftgraph.online.kernels.parts import Part, Row, Setting, child, compiled

Mask = NDArray[np.bool_]


class Case(NamedTuple):
    """An alert that is to be told. `blamed` has the nodes that are out, most to blame first."""

    signals: Signals
    blamed: list[int]
    names: list[str]
    subject: str  # What is watched of the first, such as "the rate of x".
    codes: dict[int, str]  # The codes that nodes have just sent in place of a value.
    kinds: Collection[str]  # Those that are wanted.

    def listed(self, nodes: Sequence[int]) -> str:
        shown = [self.names[i] for i in nodes[: 3 if len(nodes) > 4 else 4]]
        shown += [f"{len(nodes) - 3} others"] * (len(nodes) > 4)
        return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))

    def neighbours(self, i: int) -> str:
        """Those in its regression, the strongest first."""
        graph = self.signals.regressions
        slopes = np.abs(graph.slopes.reshape(graph.d, graph.d)[i])
        return self.listed(np.argsort(-slopes, kind="stable")[: np.count_nonzero(slopes)].tolist())

    def finding(self, kind: str, since: float, what: str, shifts: Sequence[Shift] = ()) -> Finding:
        """`what` is said of the first node."""
        others = f"; {self.listed(self.blamed[1:])} also changed" if self.blamed[1:] else ""
        return Finding(kind, int(since), f"{self.subject} has {what}{others}", self.blamed, shifts)

    def of_edges(self, shifts: Sequence[Shift], since: float) -> Finding:
        blame = np.zeros(len(self.names))
        for shift in shifts:
            blame[[shift.i, shift.j]] += 1 + shift.z**2
        blamed = np.argsort(-blame, kind="stable")[: np.count_nonzero(blame)].tolist()
        clauses = [
            f"the link between {self.names[s.i]} and {self.names[s.j]} has {_verb(s)} "
            f"({s.before:z.2f} to {s.after:z.2f})"
            for s in shifts[:2]
        ]
        if (more := len(shifts) - 2) > 0:
            clauses.append(f"{more} more {'has' if more == 1 else 'have'} changed")
        what = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
        return Finding("edge", max(int(since), 1), what, blamed, shifts)


class Finding(NamedTuple):
    kind: str
    since: int
    what: str
    blamed: list[int]
    shifts: Sequence[Shift] = ()  # The edges that have changed.

    @property
    def rewired(self) -> bool:
        """Whether the graph has changed, and not the nodes' own values."""
        return bool(self.shifts) and self.kind in ("edge", "relation")


class Monitor(Part):
    # The alerts that it raises, its own first. With none, it only bears the others out.
    kinds: ClassVar[tuple[str, ...]] = ()
    # Whether its say counts when the policy asks if the monitors agree.
    votes: ClassVar[bool] = True
    # Whether what it finds is a fault even in a restless stream, and on any schedule but the day's.
    decisive: ClassVar[bool] = False

    score = Row(stored=False)  # Each node's, in units of its limit.
    since = Row(stored=False)  # The sample from which it has been unusual.
    away = Row(stored=False)  # 1 or more while a node in an incident has not recovered.
    saw = Row(within=(0, 1e9))  # Its largest score as the node's incident began, for the policy.
    rarity = child(Rarity)  # Of its scores as a whole, in this stream.
    wanted, leads, weight, decides = (Setting() for _ in range(4))

    def configure(self, params: dict[str, Any]) -> None:
        super().configure(params)
        wanted = params["alert_kinds"]
        self.leads = any(wanted == "all" or kind in wanted for kind in self.kinds)
        self.wanted = self.leads or not self.kinds
        self.weight, self.decides = self.votes, self.decisive

    @compiled
    def update(self, signals: Signals) -> float:
        """Write `score`, `since` and `away`."""
        return 0.0

    def finding(self, case: Case) -> Finding | None:
        """What has happened to the first node to blame, or None if that cannot be told yet."""
        raise NotImplementedError

    def armed(self, signals: Signals) -> dict[str, Mask]:
        """The nodes that it watches for each of its own kinds."""
        return {}


def _verb(shift: Shift) -> str:
    before, after = abs(shift.before), abs(shift.after)
    if after < max(NO_EDGE, before / 3) and after < before:
        return "gone"
    if before < NO_EDGE:
        return "appeared"
    if shift.before * shift.after < 0:
        return "reversed"
    return "strengthened" if after > before else "weakened"


def apart(old: float, new: float) -> tuple[str, str]:
    """With enough digits to show the difference."""
    size = max(abs(old), abs(new), 1e-300)
    digits = int(np.clip(2 + np.log10(size / max(abs(new - old), size * 1e-12)), 3, 14))
    if 1000 <= size < 1e9:
        digits = max(digits, len(str(int(size))))
    # What is left of an average that has faded to nothing.
    old, new = (value if abs(value) > 1e-4 * size else 0.0 for value in (old, new))
    return f"{old:.{digits}g}", f"{new:.{digits}g}"
