"""Which rows a stream already has. The service and `send` both judge by this.

A row with a time is stored if the stream holds a row with that time and those values. A row without
one is stored if it is part of a run that the stream holds, too varied to recur by chance.
"""

import hashlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftgraph.data.order import far_off, steady, usual_step
from driftgraph_app.times import Mask, Seconds

Digests = NDArray[np.uint64]
IfUnsure = Literal["refuse", "skip", "send"]

# A run of rows without times is known by this many changes from one row to the next.
RUN_CHANGES = 24

_BASE = 0x9E3779B97F4A7C15
# Programs that read the same text may differ in a number's last bits.
_IGNORED_BITS = 20


class Rows(NamedTuple):
    """A digest of each row's names and values, and its time as `clock_of` gives it."""

    digests: Digests
    seconds: Seconds

    @classmethod
    def of(
        cls, values: NDArray[np.float64], names: Sequence[str], seconds: Seconds | None
    ) -> "Rows":
        """Neither the order of the columns counts, nor a column without a value."""
        salts = b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names)
        bits = ((values + 0.0).view(np.uint64) + 2 ** (_IGNORED_BITS - 1)) >> _IGNORED_BITS
        cells = _mixed(bits ^ np.frombuffer(salts, "<u8"))
        digests = cells.sum(axis=1, where=~np.isnan(values))
        return cls(digests, np.full(len(values), np.nan) if seconds is None else seconds.round(6))

    def keys(self) -> Digests:
        """Digests that cover the times too."""
        return _mixed(self.digests) + np.nan_to_num(self.seconds + 0.0, nan=np.inf).view(np.uint64)


class Doubt(NamedTuple):
    """Rows that may or may not be stored, and why that cannot be told."""

    rows: Mask
    cause: str


def stored_among(rows: Rows, held: Rows) -> Mask:
    """Each row that the stream holds answers for one of `rows` at most."""
    timed = ~np.isnan(rows.seconds)
    keys, held_keys = rows.keys(), np.sort(held.keys())
    copies = np.searchsorted(held_keys, keys, "right") - np.searchsorted(held_keys, keys)
    found = np.flatnonzero(copies)
    found = found[np.argsort(keys[found], kind="stable")]
    earlier = np.arange(len(found)) - np.searchsorted(keys[found], keys[found])
    stored = np.zeros(len(keys), bool)
    stored[found] = earlier < copies[found]
    times = np.unique(rows.seconds[stored & timed])
    # Under a coarse clock, the next reading may have the time and the values of the last.
    if len(times) > 1 or (
        len(times) and all(np.count_nonzero(r.seconds == times[0]) == 1 for r in (rows, held))
    ):
        return stored
    if not stored.any():
        return stored
    held_keys = held.keys()
    return _in_runs(keys, held_keys) | _in_runs(keys[::-1], held_keys[::-1])[::-1]


def doubts_about(
    rows: Rows, stored: Mask, held: Rows, *, dated: bool, trimmed: bool
) -> list[Doubt]:
    """`trimmed` says that the stream has had more rows than it retains."""
    seconds, known = rows.seconds, held.seconds[steady(held.seconds)]
    retained = stored & np.isin(rows.keys(), held.keys())
    gone = ~stored & (np.arange(len(stored)) < retained.argmax())
    differing = np.zeros(len(stored), bool)
    if dated and len(known):
        gone = ~stored & (seconds < known.min()) & ~far_off(seconds)
        gone &= stored.any() or gone.mean() > 0.5
        unanswered = held.seconds[~np.isin(held.keys(), rows.keys()[stored])]
        differing = ~stored & np.isin(seconds, unanswered) & ~follows(seconds, held)
    found = [
        Doubt(gone & trimmed, "they come before the oldest sample that it retains"),
        Doubt(differing, "it has other values or other columns at their times"),
    ]
    return [doubt for doubt in found if doubt.rows.any()]


def follows(seconds: Seconds, held: Rows) -> Mask:
    """Which times go on from the stream's end, even with the hour that comes twice in autumn."""
    known = held.seconds[steady(held.seconds)]
    if not len(known):
        return np.zeros(len(seconds), bool)
    end, start = known[-1], seconds[0]
    if end - 3600 <= held.seconds[-1] < end:
        end = held.seconds[-1]
    elif start == end + usual_step(known) - 3600 and start / 3600 % 24 in (23, 0, 1, 2, 3):
        end = start
    return seconds >= end


def _in_runs(keys: Digests, held: Digests) -> Mask:
    """The rows in any run that occurs just once in `held`."""
    changed = held[1:][held[1:] != held[:-1]]
    # Where no row has ever come back, a few are as telling as many.
    changes = 2 if len(np.unique(changed)) == len(changed) > RUN_CHANGES else RUN_CHANGES
    runs, counts = np.unique(_runs(held, changes)[0], return_counts=True)
    digests, ends = _runs(keys, changes)
    reach = np.zeros(len(keys), np.intp)
    reach[: len(ends)] = ends * np.isin(digests, runs[counts == 1])
    return np.maximum.accumulate(reach) > np.arange(len(keys))


def _runs(keys: Digests, changes: int) -> tuple[Digests, NDArray[np.intp]]:
    """For the run from each row through so many changes: a rolling hash, and where it ends."""
    so_far = np.cumsum(np.diff(keys, prepend=keys[:1]) != 0)
    ends = np.searchsorted(so_far, so_far + changes) + 1
    ends = ends[ends <= len(keys)]
    powers, inverses = (
        np.full(len(keys), base, np.uint64).cumprod() for base in (_BASE, pow(_BASE, -1, 2**64))
    )
    sums = np.concatenate([np.zeros(1, np.uint64), (keys * powers).cumsum()])
    return (sums[ends] - sums[: len(ends)]) * inverses[: len(ends)], ends


def _mixed(bits: Digests) -> Digests:
    """SplitMix64's finalizer."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
