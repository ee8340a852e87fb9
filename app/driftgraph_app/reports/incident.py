"""The blamed series around an alert: what was seen, and what was expected from the time before."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftgraph.prepare.codes import resolve_codes, set_aside
from driftgraph.prepare.transforms import apply_transform

Array = NDArray[np.float64]

# Samples shown before a change began and after its alert. By then a graph has mostly followed.
BEFORE, AFTER = 300, 200
LONGEST = 2000
_SERIES, _NEIGHBOURS, _FEWEST_ROWS = 4, 4, 20
# The F statistic that a neighbour must reach.
_WORTHWHILE = 12.0


def dated(alert: dict[str, Any]) -> str:
    """The summary for a ticket, whose reader cannot look up a sample's number."""
    time, summary = alert.get("since_time"), str(alert["summary"])
    numbered = time is not None and summary.startswith("Since sample ")
    return summary + f" It began at {time}." * numbered


def began(alert: Mapping[str, Any]) -> int:
    """An alert that was stored in version 1 does not say, and took about 100 samples."""
    return max(alert.get("since") or alert["seq"] - 100, alert["seq"] - LONGEST, 1)


def around(
    alert: Mapping[str, Any],
    nodes: list[str],
    values: Array,
    times: Sequence[Any] | None,
    transform: str | None,
    first_seq: int,
    missing_codes: Any,
) -> dict[str, Any]:
    """`values` are rows as they were given, from sample `first_seq` on."""
    codes = resolve_codes(missing_codes, prepared=True)
    shown = apply_transform(set_aside(values, codes)[0], transform)
    shown = np.vstack([np.full((len(values) - len(shown), len(nodes)), np.nan), shown])
    split = max(began(alert) - first_seq, 0)
    steps = np.diff(shown, axis=0, prepend=np.nan)
    rises, falls = (steps[:split] > 0).sum(axis=0), (steps[:split] < 0).sum(axis=0)
    counters = rises >= _FEWEST_ROWS * (1 + falls)
    shown = np.where(counters, np.where(steps >= 0, steps, np.nan), shown)
    blamed = [nodes.index(node) for node in alert["nodes"] if node in nodes]
    # Nodes that moved together would vouch for each other.
    barred = [] if alert.get("kind", "edge") in ("edge", "relation") else blamed
    series = []
    for i in blamed[:_SERIES]:
        expected, spread, neighbours = _expectation(shown, split, i, barred)
        series.append(
            {
                "node": nodes[i],
                "shows": "rate" if counters[i] else transform or "value",
                "seen": _plain(shown[:, i]),
                "expected": _plain(expected),
                "spread": _plain(np.array([spread]))[0],
                "given": [nodes[j] for j in neighbours],
            }
        )
    since_time = (
        times[split] if times and first_seq <= began(alert) < first_seq + len(times) else None
    )
    return {"first_seq": first_seq, "times": times, "since_time": since_time, "series": series}


@np.errstate(all="ignore")
def _expectation(X: Array, split: int, i: int, barred: list[int]) -> tuple[Array, float, list[int]]:
    """A regression on the few variables that clearly help, fitted to the rows before `split`."""
    rows = np.flatnonzero(~np.isnan(X[:split, i]))
    if len(rows) < _FEWEST_ROWS:
        return np.full(len(X), np.nan), np.nan, []
    known = ~np.isnan(X[rows])
    mean = np.nansum(X[rows], axis=0) / known.sum(axis=0)
    unit = np.nan_to_num(np.abs(X[rows] - mean)).max(axis=0)
    Z = np.nan_to_num((X - mean) / unit, posinf=0, neginf=0)
    usable = known.mean(axis=0) > 0.8
    usable[[i, *barred]] = False
    left, others, chosen = Z[rows, i], Z[rows] * usable, []
    for _ in range(_NEIGHBOURS):
        sizes = (others**2).sum(axis=0)
        gains = np.where(sizes > 1e-9, (left @ others) ** 2 / sizes, 0)
        j = int(gains.argmax())
        rest = left - others[:, j] * (left @ others[:, j]) / sizes[j]
        # Errors that persist are worth fewer rows.
        echo = np.clip(rest[1:] @ rest[:-1] / (rest @ rest + 1e-300), 0, 0.98)
        if not gains[j] * len(rows) * (1 - echo) / (1 + echo) > _WORTHWHILE * (rest @ rest):
            break
        left, others = rest, others - np.outer(others[:, j], others[:, j] @ others / sizes[j])
        chosen.append(j)
    slopes = np.linalg.lstsq(Z[rows][:, chosen], Z[rows, i], rcond=None)[0]
    return mean[i] + unit[i] * (Z[:, chosen] @ slopes), float(unit[i] * left.std()), chosen


def _plain(values: Array) -> list[float | None]:
    return [float(f"{value:.10g}") if np.isfinite(value) else None for value in values.tolist()]
