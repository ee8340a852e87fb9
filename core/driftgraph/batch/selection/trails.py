"""Warm starts from one task to another, which do not depend on the process that runs them.

A trail lists the points whose solves, each from the last, led to a solution. A process that lacks
that solution solves them again, and gets the same bits.
"""

from __future__ import annotations

import math

from driftgraph.batch.selection.space import TIE, Point, Space
from driftgraph.batch.solvers import Solution

Trail = list[Point]


class Trails:
    """Keeps two solutions: the one last asked for, and the best one offered."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._kept: dict[str, tuple[Trail, Solution]] = {}
        self._best_score = math.inf

    def step(self, start: Solution | None, point: Point) -> Solution:
        space = self.space
        further = start is not None and space.is_rough(start)
        return space.study.solve(space.penalties(point), start, **space.limits(further))

    def end_of(self, trail: Trail) -> Solution | None:
        done, solution = 0, None
        for known, end in self._kept.values():
            if len(known) > done and known == trail[: len(known)]:
                done, solution = len(known), end
        for point in trail[done:]:
            solution = self.step(solution, point)
        if solution is not None:
            self._kept["asked"] = trail, solution
        return solution

    def offer(self, trail: Trail, solution: Solution, score: float) -> None:
        if score < self._best_score - TIE:
            self._best_score, self._kept["best"] = score, (trail, solution)
