"""Suspects in order: by how far they moved, less what their neighbours account for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from driftgraph.causes.followers import accounted, implied, onsets
from driftgraph.causes.labels import subjects
from driftgraph.causes.moves import CLEAR, measure
from driftgraph.numerics import Array

FEWEST_BEFORE, MOST_BEFORE = 10, 5000
# The most evidence that a node loses to neighbours that moved with it, and that moved before it.
ALONGSIDE, EARLIER = 0.5, 0.9
# A node with less evidence than this has not moved.
_LEAST = 0.003
# With less than this in every node, their relations are examined too.
_FAR = 0.25
_MOST_MOVERS, _MOST_UNCLEAR = 60, 10


@dataclass(frozen=True)
class Cause:
    """A suspect: the variables that share a label, led by the `node` with the most evidence.

    `expected` is its level just before, or what its neighbours imply if it only fell out of step
    with them. `seen` is a typical value of its worst quarter, or None if it fell silent. For a
    counter, both are a `rate` for each row. `followers` moved too, and share its label or are
    accounted for by it. A suspect that is itself a follower names the cause that it `follows`.
    `onset` is the row of the bad period at which it moved, if that can be told. Its move is `clear`
    if the normal period has hardly any like it. It is `stuck` if it has stopped changing.
    """

    node: str
    share: float
    expected: float
    seen: float | None
    followers: list[str]
    follows: str | None = None
    onset: int | None = None
    rate: bool = False
    clear: bool = True
    stuck: bool = False


def rank(before: Array, during: Array, names: Sequence[str]) -> list[Cause]:
    """Likeliest first. NaN is a missing value, and `before` has at least FEWEST_BEFORE rows."""
    moves = measure(before[-MOST_BEFORE:], during)
    plain, added = moves, np.zeros_like(moves.values)
    if moves.evidence.max() < _FAR:
        # Each variable may be within its range, and yet out of step with its neighbours.
        parts = implied(moves)
        left = measure(*np.split(moves.values - parts, [len(moves.before)]))
        if left.evidence.max() > max(2 * moves.evidence.max(), CLEAR):
            moves, added = left, parts
    at = moves.typical, np.arange(len(names))
    expected, seen = moves.expected + added[at], plain.values[at]
    evidence, onset = moves.evidence, onsets(moves)
    moved = np.argsort(-evidence, kind="stable")[: np.count_nonzero(evidence > _LEAST)]
    # Of many variables, some are always unusual by chance.
    moved = moved[moves.clear[moved] | (np.arange(len(moved)) < _MOST_UNCLEAR)]
    if not len(moved):
        return []
    movers = moved[evidence[moved] >= evidence.max() / 50][:_MOST_MOVERS]
    parts = accounted(moves, movers, onset)
    led = ((onset[movers] < onset[movers, None]) & (parts > 0)).any(axis=1)
    own = evidence.copy()
    own[movers] *= 1 - parts.sum(axis=1) * np.where(led, EARLIER, ALONGSIDE)

    scales = np.nan_to_num(moves.swing, posinf=1) + abs(plain.expected)
    subject = np.unique(subjects(names, scales), return_inverse=True)[1]
    score = np.bincount(subject[moved], own[moved], len(names))
    order = moved[np.lexsort((-own[moved], -score[subject[moved]]))].tolist()
    leaders = {subject[i]: i for i in reversed(order)}
    suspects = [i for i in order if leaders[subject[i]] == i]
    clear = np.outer(moves.clear[movers], moves.clear[movers])
    root = _roots({i: leaders[subject[i]] for i in order}, movers.tolist(), parts * clear)
    return [
        Cause(
            names[i],
            float(score[subject[i]] / score.sum()),
            float(expected[i]),
            None if np.isnan(seen[i]) else float(seen[i]),
            [names[j] for j in order if moves.clear[j] and j != i and root[j] == i],
            None if root[i] == i else names[root[i]],
            None if np.isnan(onset[i]) else int(onset[i]),
            bool(plain.rate[i]),
            bool(moves.clear[i]),
            bool(plain.stuck[i]),
        )
        for i in suspects
    ]


def _roots(leader: dict[int, int], movers: list[int], parts: Array) -> dict[int, int]:
    """The cause behind each node: the likeliest suspect from which followers lead on to it."""
    links = (parts.sum(axis=1, keepdims=True) >= 0.5) & (parts >= 0.2)
    after: dict[int, list[int]] = {i: [] for i in leader}
    for a, b in zip(*np.nonzero(links), strict=True):
        after[leader[movers[b]]].append(leader[movers[a]])
    root: dict[int, int] = {}
    for cause in leader.values():
        reached = [cause]
        while reached:
            if (i := reached.pop()) not in root:
                root[i] = cause
                reached += after[i]
    return {i: root[leader[i]] for i in leader}
