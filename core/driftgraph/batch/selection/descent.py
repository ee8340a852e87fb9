"""The search by information criterion: warm-started walks downhill, in rounds.

The opening round spreads over all degrees of smoothing. Each later round walks away from the best
point in every direction. A walk goes on for as long as it gains, so the search has no fixed range.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from driftgraph.batch.selection.criteria import assess
from driftgraph.batch.selection.space import Point, Space, moved
from driftgraph.batch.selection.trails import Trails
from driftgraph.batch.selection.walk import best_of, walk
from driftgraph.batch.solvers import Solution
from driftgraph.search import Record, Rounds, tasks_left

MAX_ROUNDS = 10
# Once a round gains less than this share of what the parameters cost, the steps shrink.
SMALL_GAIN = 0.01
# Rough candidates' scores are good to a few hundredths, so their search ends at this share.
ROUGH_GAIN = 0.1
STEP_SCALES = (1.0, 0.5)
# A level that has lost by this share of what the parameters cost is not tried again.
HOPELESS = 0.5
COARSE_GROUPS = 24
QUICK_LEVEL = 0.5
TIES = ("eta", "beta")


class DescentSearch:
    def __init__(self, space: Space) -> None:
        self.space, self._trails = space, Trails(space)
        # Factors that change are slow to fit, so first find alpha and tau on all rows pooled.
        self.scouts = space.tied and {"alpha", "tau"} <= set(space.axes)
        # A long series is then searched with merged groups, which leaves little but ties to refine.
        self.refines = self.scouts and len(space.axes) == 4 and space.groups >= 2 * COARSE_GROUPS
        self.usual_tasks = 12 if self.refines else (7, 26, 28, 32)[len(space.axes) - 1]

    def next_tasks(self, results: list[Record]) -> list[Record]:
        return tasks_left(self._rounds(), results)

    def run_task(self, task: Record) -> Record:
        if task.get("pooled") or task.get("coarse"):
            scout = self._pooled if task.get("pooled") else self._coarse
            return walk(scout._trails, task) | {"path": []}
        return walk(self._trails, task)

    def choose(self, path: list[Record]) -> Record:
        return best_of(path)

    def assess(self, penalties: Record, solution: Solution) -> Record:
        return assess(self.space.study, self.space.study.problem(penalties), solution)

    @cached_property
    def _pooled(self) -> DescentSearch:
        return DescentSearch(Space(self.space.study.merged(1)))

    @cached_property
    def _coarse(self) -> DescentSearch:
        return DescentSearch(Space(self.space.study.merged(COARSE_GROUPS)))

    def _rounds(self) -> Rounds:
        if not self.scouts:
            return (yield from self._descend(self._lines()))
        origin = yield from self._pooled._descend(self._pooled._lines(), pooled=True)
        # Below the noise, the pooled rows are no guide to a model that spends on changes too.
        origin = moved(origin, {"alpha": 1, "tau": 1}, max(-origin["alpha"], 0.0))
        if not self.refines:
            return (yield from self._descend(self._cross(origin)))
        start = yield from self._coarse._descend(self._coarse._cross(origin), coarse=True)
        # The same pull between more groups has a higher level.
        lift = math.ceil(2 * (self.space.fused_level - self._coarse.space.fused_level)) / 2
        start = moved(start, dict.fromkeys(TIES, 1), lift)
        # Merged groups hide quick changes, so each tie is also tried loose.
        points = [start | origin | {tie: QUICK_LEVEL} for tie in TIES] + [start]
        return (yield from self._descend([{"start": point} for point in points]))

    def _descend(self, opening: list[Record], **flags: bool) -> Rounds:
        results = yield [task | flags for task in opening]
        stops = [stop for result in results for stop in result["stops"]]
        best, scales = best_of(stops), list(STEP_SCALES[: 1 if "coarse" in flags else None])
        blend = self._blend(best_of(results[-1]["stops"]), results) if self.scouts else None
        for _ in range(MAX_ROUNDS):
            # What merged groups said of alpha and tau holds unless the ties are much looser.
            settled = self.refines and all(
                best["point"][tie] >= opening[-1]["start"][tie] - 1 for tie in TIES
            )
            tasks = self._probes(best, blend, scales[0], stops, settled)
            results = (yield [task | flags for task in tasks]) if tasks else []
            stops += [stop for result in results for stop in result["stops"]]
            last, best = best, best_of(stops)
            blend = self._blend(last, results)
            gain = last["score"] - best["score"]
            if "trail" in best and gain <= ROUGH_GAIN * best["cost"]:
                break
            if gain <= SMALL_GAIN * best["cost"]:
                scales.pop(0)
                if not scales:
                    break
        return dict(best["point"])

    def _smoothing_levels(self) -> list[float]:
        """From hardly any smoothing to nearly complete, the slowest to solve first."""
        return (np.round(2 * np.linspace(-0.5, self.space.fused_level, 4)) / 2).tolist()

    def _lines(self) -> list[Record]:
        """Walks down and up the first penalty: at four levels of the others, or two interleaved."""
        first, *others = self.space.axes
        origins: list[Point] = [{first: 0.0}, {first: -0.25}]
        if others:
            levels = zip((-0.5, 0.25, 1.0, 1.75), self._smoothing_levels(), strict=True)
            origins = [{a: tau if a == "tau" else tie for a in others} for tau, tie in levels]
        stride = {first: 0.5} | ({"tau": 0.5} if "tau" in others else {})
        return [
            {
                "start": moved(origin, {first: level}),
                "stride": moved({}, stride, sign),
                "opening": True,
            }
            for level, sign in ((0.5, -1), (1.0, 1))
            for origin in origins
        ]

    def _cross(self, origin: Point) -> list[Record]:
        """Single points that loosen each tie alone, then both; the last loosens neither."""
        *looser, tight = self._smoothing_levels()
        ties = [axis for axis in self.space.axes if axis not in origin]
        fused = origin | dict.fromkeys(ties, tight)
        points = [fused | {axis: level} for axis in ties[::-1] for level in looser]
        points += [origin | dict.fromkeys(ties, looser[1])] * (len(ties) > 1)
        return [{"start": point} for point in [*points, fused]]

    def _strides(self, fine: bool, rough: bool, settled: bool) -> list[Point]:
        """One along each penalty, and along the valleys in which two trade against each other."""
        axes, levels = self.space.axes, self._smoothing_levels()
        tie = max(0.5, round(levels[1] - levels[0]) / 2)
        sizes = {"eta": 2 * tie, "beta": tie, "tau": 0.25, "alpha": 0.25}
        if settled and (rough or not fine):
            return [{axis: sizes[axis]} for axis in TIES]
        if rough:
            return [{axis: max(size, 0.5)} for axis, size in sizes.items() if axis in axes]
        if fine and self.scouts:  # These solves are slow, and the ties matter least.
            del sizes["eta"], sizes["beta"]
        strides = [{axis: size} for axis, size in sizes.items() if axis in axes]
        if {"alpha", "tau"} <= set(axes):
            strides.append({"alpha": 0.25, "tau": 0.25})
        if len(axes) == 2:
            strides += [{axes[0]: sizes[axes[0]], axes[1]: s * sizes[axes[1]]} for s in (-1, 1)]
        return strides

    def _probes(
        self, best: Record, blend: Point | None, scale: float, stops: list[Record], settled: bool
    ) -> list[Record]:
        seen = [stop["point"] for stop in stops]
        tasks: list[Record] = [{"start": blend}] if blend and blend not in seen else []
        for stride in self._strides(scale < 1, "trail" in best, settled):
            for step in (moved({}, stride, -scale), moved({}, stride, scale)):
                start = moved(best["point"], step)
                known = start in seen + [task["start"] for task in tasks]
                if not (known or (self.scouts and _is_hopeless(start, step, best, stops))):
                    tasks.append({"start": start, "stride": step, "rival": best})
        return [task | {"after": best["trail"]} for task in tasks] if "trail" in best else tasks

    def _blend(self, centre: Record, results: list[Record]) -> Point:
        """The point that takes each penalty from the best walk that gained by moving it."""
        ends = [best_of([centre, *result["stops"]]) for result in results]
        blend = dict(centre["point"])
        for end in sorted(ends, key=lambda stop: -stop["score"]):
            blend |= {a: level for a, level in end["point"].items() if level != centre["point"][a]}
        return blend


def _is_hopeless(start: Point, step: Point, best: Record, stops: list[Record]) -> bool:
    """Whether the levels that `step` leads to were tried already, and always lost by far."""
    alike = [stop for stop in stops if all(stop["point"][axis] == start[axis] for axis in step)]
    return bool(alike) and best_of(alike)["score"] > best["score"] + HOPELESS * best["cost"]
