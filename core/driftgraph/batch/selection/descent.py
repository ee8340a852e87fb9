"""The search by information criterion: warm-started walks downhill, in rounds.

A task walks along `alpha` (or whichever penalty comes first) until the score turns upward, so it
has no fixed range. A round starts one walk on each side of the best point in every other penalty.
While that finds something better the search moves on, however far; otherwise its steps shrink.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from driftgraph.batch.selection.criteria import assess
from driftgraph.batch.selection.space import Point, Record, Space
from driftgraph.batch.solvers import Solution

# Levels are powers of two around the data's noise; nothing useful lies beyond these.
LOWEST, HIGHEST = -8.0, 14.0
# Scores closer than this are a tie: they differ by the refit's tolerance.
TIE = 0.5
MAX_ROUNDS = 12

Rounds = Generator[list[Record], list[Record], None]


class DescentSearch:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.walked, *self.others = space.axes
        self.usual_tasks = 3 + 7 * len(self.others)

    def next_tasks(self, results: list[Record]) -> list[Record]:
        rounds = self._rounds()
        tasks, done = next(rounds), 0
        try:
            while len(results) >= done + len(tasks):
                batch = results[done : done + len(tasks)]
                done += len(tasks)
                tasks = rounds.send(batch)
        except StopIteration:
            return []
        return tasks[len(results) - done :]

    def run_task(self, task: Record) -> Record:
        walker = _Walker(self.space, task["start"])
        for axis, step in task["steps"]:
            walker.walk(axis, step, task["patience"])
        return {"path": list(walker.path.values()), "best": walker.best, "score": walker.score}

    def _rounds(self) -> Rounds:
        starts, spacing = self._starts()
        results = yield [self._task(start, 0.5, 2) for start in starts]
        best = min(results, key=lambda result: result["score"])
        seen = [self._line(start) for start in starts]
        steps = dict.fromkeys(self.others, 1.0) | spacing
        for _ in range(MAX_ROUNDS):
            starts = self._neighbours(best["best"], steps, seen)
            if not starts:
                if all(step <= 0.5 for step in steps.values()):
                    break
                steps = {axis: max(step / 2, 0.5) for axis, step in steps.items()}
                continue
            seen += [self._line(start) for start in starts]
            results = yield [self._task(start, 0.25, 1) for start in starts]
            leader = min(results, key=lambda result: result["score"])
            if leader["score"] < best["score"] - TIE:
                best = leader
        point = best["best"]
        shifts = (-0.125, 0.125)
        yield [self._task(point | {self.walked: point[self.walked] + s}, 0.25, 0) for s in shifts]

    def _starts(self) -> tuple[list[Point], Point]:
        """Starting points from hardly any smoothing to nearly complete, and their spacing."""
        space = self.space
        origin = {"alpha": 1.0, "tau": 1.0, "beta": 0.0, "eta": space.pooled_level}
        origin = {axis: origin[axis] for axis in space.axes}
        if "beta" not in self.others:
            if not self.others:
                return [origin], {}
            axis = self.others[0]
            return [origin | {axis: origin[axis] + shift} for shift in (-1, 0, 1, 2)], {}
        spacing = 1.0 if space.pooled_level < 2.5 else 2.0
        levels = round(space.pooled_level) - spacing * np.arange(4)
        return [origin | {"beta": float(level)} for level in levels], {"beta": spacing}

    def _neighbours(self, point: Point, steps: Point, seen: list[list[float]]) -> list[Point]:
        moved = [
            point | {axis: point[axis] + sign * step}
            for axis, step in steps.items()
            for sign in (-1, 1)
            if LOWEST <= point[axis] + sign * step <= HIGHEST
        ]
        return [start for start in moved if self._line(start) not in seen]

    def _line(self, point: Point) -> list[float]:
        return [point[axis] for axis in self.others]

    def _task(self, start: Point, step: float, patience: int) -> Record:
        return {"start": start, "steps": [[self.walked, step]], "patience": patience}


class _Walker:
    """Scores points, each solve starting from the one before."""

    def __init__(self, space: Space, start: Point) -> None:
        self.space = space
        self.path: dict[tuple[float, ...], Record] = {}
        self.best, self.score = start, math.inf
        self.last: Solution | None = None
        self.best_solution: Solution | None = None
        self.visit(start)

    def walk(self, axis: str, step: float, patience: int) -> None:
        """Go down `axis` until `patience` steps in a row are worse; if none was better, go up."""
        origin, opening = self.best, self.score
        for direction in (-1, 1):
            self.last, misses, level = self.best_solution, 0, origin[axis]
            while misses < patience and LOWEST <= level + direction * step <= HIGHEST:
                level += direction * step
                record = self.score
                score = self.visit(origin | {axis: level})
                # Level ground on the way down is a penalty so large that nothing responds yet.
                allowed = record + (TIE if direction < 0 else -TIE)
                misses = 0 if score < allowed else misses + 1
            if self.score < opening - TIE:
                return

    def visit(self, point: Point) -> float:
        key = tuple(point.values())
        if key not in self.path:
            space, study = self.space, self.space.study
            penalties = space.penalties(point)
            self.last = study.solve(penalties, self.last, **space.limits())
            criterion, refitted = study.settings.criterion, study.settings.refit
            summary = assess(study.problem(penalties), self.last, criterion, refitted, space.d)
            self.path[key] = penalties | summary
            if summary["score"] < self.score:
                self.best, self.score, self.best_solution = point, summary["score"], self.last
        return float(self.path[key]["score"])
