"""Choosing among the penalties that the user listed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

from driftgraph.batch.selection.criteria import assess
from driftgraph.batch.selection.crossval import CrossValidationSearch
from driftgraph.batch.selection.space import Space
from driftgraph.batch.solvers import Solution
from driftgraph.batch.study import Study
from driftgraph.errors import ParameterError
from driftgraph.search import Record

MAX_CANDIDATES = 400


class ListedSearch:
    """A task is one combination, for which `choose_search` settles whatever is still "auto"."""

    def __init__(self, study: Study, choose_search: Callable[[Study], tuple[Any, Record]]) -> None:
        self._study, self._choose_search, listed = study, choose_search, study.settings.listed
        if (count := math.prod(map(len, listed.values()))) > MAX_CANDIDATES:
            raise ParameterError(
                f"the lists of penalties make {count:,} combinations, over the limit of "
                f"{MAX_CANDIDATES}"
            )
        self._tasks = [dict(zip(listed, each, strict=True)) for each in product(*listed.values())]
        self.usual_tasks = count
        held_out = study.settings.criterion == "cv"
        self._held_out = CrossValidationSearch(Space(study)) if held_out else None

    def next_tasks(self, results: list[Record]) -> list[Record]:
        return self._tasks[len(results) :]

    def run_task(self, task: Record) -> Record:
        settings = self._study.settings
        study = self._study.under(replace(settings, penalties=settings.penalties | task))
        search, penalties = self._choose_search(study)
        if search is None:
            return {"path": [penalties | self.assess(penalties, study.solve(penalties))]}
        results: list[Record] = []
        while tasks := search.next_tasks(results):
            results += map(search.run_task, tasks)
        return {"path": [search.choose([entry for each in results for entry in each["path"]])]}

    def choose(self, path: list[Record]) -> Record:
        return min(path, key=lambda entry: entry["score"])

    def assess(self, penalties: Record, solution: Solution) -> Record:
        if self._held_out is not None:
            return self._held_out.assess(penalties, solution)
        return assess(self._study, self._study.problem(penalties), solution)
