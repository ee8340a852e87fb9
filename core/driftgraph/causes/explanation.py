"""`explain`: where a fault began, from a normal period and a bad one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from driftgraph.causes.ranking import FEWEST_BEFORE, MOST_BEFORE, Cause, rank
from driftgraph.data.arrays import Matrix, as_matrix, default_names
from driftgraph.data.frames import split_times
from driftgraph.errors import InputError
from driftgraph.graph import frame_of
from driftgraph.parameters import brief
from driftgraph.plot.causes import suspects
from driftgraph.plot.style import to_figure

COLUMNS = {"node": str, "share": float, "expected": float, "seen": float, "followers": list[str]}
COLUMNS |= {"follows": str, "onset": int, "rate": bool, "clear": bool, "stuck": bool}
# The causes whose rows are kept.
_KEPT = 30


@dataclass(frozen=True)
class Explanation:
    """`causes`, likeliest first. `rows` has the leading ones' values, before and during."""

    causes: list[Cause]
    rows: dict[str, tuple[Matrix, Matrix]] = field(repr=False, compare=False)

    @classmethod
    def of(cls, before: Matrix, during: Matrix, names: Sequence[str]) -> Explanation:
        if len(before) < FEWEST_BEFORE or not len(during):
            raise InputError(
                f"an explanation needs {FEWEST_BEFORE} rows before the trouble and one during it, "
                f"and there are {len(before)} and {len(during)}"
            )
        causes, rows = rank(before, during, names) if names else [], {}
        shown = min(len(before), max(100, 2 * len(during)))
        for cause in causes[:_KEPT]:
            i = names.index(cause.node)
            values = np.r_[before[-shown:, i], during[:, i]]
            if cause.rate:
                values = np.diff(values, prepend=np.nan)
                values[shown] = np.nan
            rows[cause.node] = values[:shown], values[shown:]
        return cls(causes, rows)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Explanation:
        causes = [Cause(**{name: each[name] for name in COLUMNS}) for each in data["causes"]]
        rows = {
            each["node"]: (np.array(each["before"], float), np.array(each["during"], float))
            for each in data["series"]
        }
        return cls(causes, rows)

    @property
    def summary(self) -> str:
        if not self.causes:
            return "Nothing moved beyond what is usual in the normal period."
        first, *others = self.causes
        if not any(cause.clear for cause in self.causes):
            return (
                f"No cause stands out from the normal period. The most unusual is {_told(first)}."
            )
        text = f"The likeliest cause is {_told(first)}, with {first.share:.0%} of the evidence."
        if followers := first.followers:
            more = f" and {len(followers) - 3} more" * (len(followers) > 3)
            text += f" It is followed by {', '.join(followers[:3])}{more}."
        rival = next((cause for cause in others if cause.clear and not cause.follows), None)
        if rival and rival.share >= first.share / 2:
            text += f" It does not account for {_told(rival)}, with {rival.share:.0%}."
        return text

    def to_dict(self, series: int = 5, rows_before: int = MOST_BEFORE) -> dict[str, Any]:
        """Plain JSON, with the rows of the first causes as `series`."""
        nodes = [cause.node for cause in self.causes if cause.node in self.rows][:series]
        drawn = [
            {"node": node, "before": _plain(before[-rows_before:]), "during": _plain(during)}
            for node in nodes
            for before, during in [self.rows[node]]
        ]
        causes = [asdict(cause) for cause in self.causes]
        return {"summary": self.summary, "causes": causes, "series": drawn}

    def to_frame(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """A row for each of `causes`."""
        return frame_of(self.to_dict(0)["causes"], COLUMNS, library)

    def plot(self, *, title: str | None = None) -> Any:
        """The leading causes' rows, with their expected levels and their shares."""
        return to_figure(suspects(self.to_dict()), title)


def _plain(values: Matrix) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def _told(cause: Cause) -> str:
    if cause.seen is None:
        return f"{cause.node}, which fell silent"
    digits = next(
        (k for k in range(3, 12) if f"{cause.seen:.{k}g}" != f"{cause.expected:.{k}g}"), 3
    )
    at = "with a rate of" if cause.rate else "stuck at" if cause.stuck else "at"
    old, new = (f"{float(f'{x:.{digits}g}'):,.12g}" for x in (cause.expected, cause.seen))
    return f"{cause.node}, {at} {new} where {old} was expected"


def explain(before: Any, during: Any) -> Explanation:
    """Rank the likely causes of what is wrong `during` one period, given a normal one `before` it.

    Both are tables with their rows in the order of time. Columns are matched by name, and one that
    only `before` has fell silent. The last 5,000 rows of `before` are used.

    >>> X = np.random.default_rng(0).standard_normal((320, 3))
    >>> X[300:, 1] += 8
    >>> X[1:, 2] += 3 * X[:-1, 1]
    >>> cause = explain(X[:300], X[300:]).causes[0]
    >>> cause.node, cause.followers
    ('x1', ['x2'])
    """
    (normal, names), (bad, others) = _read("before", before), _read("during", during)
    if names and others:
        if not set(names) & set(others):
            raise InputError(f"before and during share no column: {brief(names)}, {brief(others)}")
        place = {name: i for i, name in enumerate(others)}
        bad = np.c_[bad, np.full(len(bad), np.nan)][:, [place.get(name, -1) for name in names]]
    elif normal.shape[1] != bad.shape[1]:
        raise InputError(f"before has {normal.shape[1]} columns, but during has {bad.shape[1]}")
    return Explanation.of(normal, bad, names or others or default_names(bad.shape[1]))


def _read(side: str, table: Any) -> tuple[Matrix, list[str] | None]:
    try:
        values, names = as_matrix(split_times(table)[0], allow_sample=side == "during")
    except InputError as error:
        raise InputError(f"{side}: {error}") from None
    if len(values) and np.isnan(values).all():
        raise InputError(f"{side} has no values")
    return values, names
