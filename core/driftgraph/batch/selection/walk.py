"""One task of the search: candidates along a straight line, each solve starting from the last."""

from __future__ import annotations

import math

from driftgraph.batch.selection.criteria import assess
from driftgraph.batch.selection.space import TIE, moved
from driftgraph.batch.selection.trails import Trails
from driftgraph.search import Record

# An opening walk goes on past one rise this small, which a single false edge can cause.
BUMP = 30.0
# Distances from the start, in strides. They grow, so that a far optimum takes few solves.
OPENING_REACH = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
PROBE_REACH = (0, 1, 3, 7)
# A few more iterations cannot follow a long stride.
ROUGH_REACH = (0, 1)


def best_of(candidates: list[Record]) -> Record:
    """The lowest score. Equal patterns tie, and then the first of the least shrunken wins."""
    lowest = min(candidate["score"] for candidate in candidates)
    tied = [candidate for candidate in candidates if candidate["score"] <= lowest + TIE]
    least = min(candidate["shrinkage"] for candidate in tied)
    return next(candidate for candidate in tied if candidate["shrinkage"] <= least + TIE)


def walk(trails: Trails, task: Record) -> Record:
    """Go from "start" by "stride", if there is one, for as long as that beats the "rival".

    Returns the candidates twice: as the "path" that users see, and as "stops" in levels.
    A rough stop has a "trail", and a task that comes "after" one starts from its solution.
    """
    space, trail = trails.space, task.get("after", [])
    study, stride = space.study, task.get("stride", {})
    probe = ROUGH_REACH if trail else PROBE_REACH
    reach = OPENING_REACH if task.get("opening") else probe if stride else (0,)
    rival = task["rival"]["score"] if trail and "rival" in task else math.inf
    path: list[Record] = []
    stops: list[Record] = []
    solution = trails.end_of(trail)
    for distance in reach:
        point = moved(task["start"], stride, distance)
        penalties = space.penalties(point)
        solution, trail = trails.step(solution, point), [*trail, point]
        summary = assess(study, study.problem(penalties), solution, rival)
        rival = min(rival, summary["score"]) if "after" in task else rival
        path.append(penalties | summary)
        cost = summary["score"] - summary["deviance"]
        stop = {"point": point, "cost": cost} | {k: summary[k] for k in ("score", "shrinkage")}
        if "after" in task or space.is_rough(solution):
            stop["trail"] = trail
            trails.offer(trail, solution, summary["score"])
        stops.append(stop)
        if "rival" in task:
            if best_of([task["rival"], *stops]) is not stops[-1]:
                break
        elif _is_past_the_valley(path, rising=sum(stride.values()) > 0):
            break
    return {"path": path, "stops": stops}


def _is_past_the_valley(path: list[Record], rising: bool) -> bool:
    if len(path) < 2:
        return False
    scores = [entry["score"] for entry in path]
    if rising:
        return bool(scores[-1] > min(scores[:-1]) - TIE)
    # Level ground on the way down is a penalty so large that nothing responds yet, unless the
    # edges that it lets in are already at their full strength.
    spent = path[-1]["edges"] > 0 and abs(scores[-1] - scores[-2]) + path[-1]["shrinkage"] < TIE
    lowest = min(scores)
    # Under a strong common factor, a large penalty picks a dense pattern that refits well. The
    # real valley lies beyond the next ridge, where the penalty has stopped dominating the fit.
    if path[-1]["shrinkage"] > scores[-1] - path[-1]["deviance"]:
        return False
    return bool(spent or scores[-1] > lowest + BUMP or min(scores[-2:]) > lowest + TIE)
